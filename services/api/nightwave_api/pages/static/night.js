// The night's page: moving through the waveform, selecting, and correcting.

import { call } from "./api.js";
import { Scoring } from "./scoring.js";
import { drawWaveform, EPOCH_S } from "./waveform.js";

const CLOSEST_S = 10;
const CLOSE_UP_S = 300;

const root = document.getElementById("review");
const find = (selector) => root.querySelector(selector);
const canvas = find("canvas");
const path = `/nights/${root.dataset.night}`;
const revision = Number(root.dataset.revision);

const report = await call("GET", `${path}/report?revision=${revision}`);
const scoring = new Scoring(report);
const startS = Date.parse(report.start) / 1000;
const clock = {
  firstTickS: (fromS, tickS) => Math.ceil((startS + fromS) / tickS) * tickS - startS,
  show: (timeS, withSeconds = true) =>
    new Date(Math.round(startS + timeS) * 1000).toLocaleTimeString("en-GB", {
      timeZone: root.dataset.zone,
      timeStyle: withSeconds ? "medium" : "short",
    }),
};
const state = { view: { fromS: 0, toS: report.duration_s }, wave: null, selection: null, clock };
const spanS = () => state.view.toS - state.view.fromS;
const middleS = (range = state.view) => (range.fromS + range.toS) / 2;
const describe = ({ fromS, toS }) => `${clock.show(fromS)} to ${clock.show(toS)}`;
let loading = false;
let saved = false;

function draw() {
  drawWaveform(canvas, { ...state, ...scoring.now });
  find("#range").textContent = describe(state.view);
  const chart = find(".overview svg");
  const pxPerS = chart.clientWidth / (report.stages.length * EPOCH_S || 1);
  const viewport = find(".viewport");
  viewport.hidden = spanS() >= report.duration_s;
  viewport.style.left = `calc(${getComputedStyle(chart).marginLeft} + ${state.view.fromS * pxPerS}px)`;
  viewport.style.width = `${spanS() * pxPerS}px`;
  if (!find("#save")) return;
  find("#selection").textContent = state.selection ? describe(state.selection) : "Nothing selected";
  for (const button of root.querySelectorAll("[data-stage], [data-event]")) button.disabled = !state.selection;
  find("#save").disabled = find("#undo").disabled = !scoring.changes;
  // A signature would cover the saved report, not what is on the screen.
  const sign = document.querySelector('[data-api$="/signature"] button');
  if (sign) sign.disabled = scoring.changes > 0;
}

async function attempt(work) {
  find(".error").hidden = true;
  try {
    await work();
  } catch (error) {
    Object.assign(find(".error"), { hidden: false, textContent: error.message });
  }
  draw();
}

/** One request at a time, until the wave is that of the latest view. */
async function load() {
  if (loading) return;
  loading = true;
  await attempt(async () => {
    for (let view; view !== state.view; ) {
      view = state.view;
      const query = { revision, from_s: view.fromS, to_s: view.toS, points: 2 * canvas.clientWidth };
      state.wave = await call("GET", `${path}/waveform?${new URLSearchParams(query)}`);
    }
  });
  loading = false;
}

function show(centreS, lengthS = spanS()) {
  lengthS = Math.min(Math.max(lengthS, CLOSEST_S), report.duration_s);
  const fromS = Math.min(Math.max(0, centreS - lengthS / 2), report.duration_s - lengthS);
  state.view = { fromS, toS: fromS + lengthS };
  draw();
  load();
}

function select(fromS, toS) {
  state.selection = { fromS: Math.max(0, fromS), toS: Math.min(report.duration_s, toS) };
  draw();
}

function stepEpoch(by, extend) {
  const { selection } = state;
  const atS = selection ? (by > 0 ? selection.toS : selection.fromS - 1) : middleS();
  const fromS = Math.floor(atS / EPOCH_S) * EPOCH_S;
  if (fromS < 0 || fromS >= report.stages.length * EPOCH_S) return;
  const kept = extend && selection ? selection : { fromS, toS: fromS };
  select(Math.min(kept.fromS, fromS), Math.max(kept.toS, fromS + EPOCH_S));
  show(fromS + EPOCH_S / 2, Math.min(spanS(), CLOSE_UP_S));
}

function stepEvent(by) {
  const atS = state.selection?.fromS ?? state.view.fromS - 1;
  const { events } = scoring.now;
  const event = by > 0 ? events.find((e) => e.onset_s > atS) : events.findLast((e) => e.onset_s < atS);
  if (!event) return;
  select(event.onset_s, event.onset_s + event.duration_s);
  show(middleS(state.selection), Math.min(spanS(), CLOSE_UP_S));
}

const moves = {
  all: () => show(0, Infinity),
  in: () => show(middleS(), spanS() / 3),
  out: () => show(middleS(), spanS() * 3),
  back: () => show(middleS() - spanS() / 2),
  forward: () => show(middleS() + spanS() / 2),
  nextEvent: () => stepEvent(1),
};
const keys = {
  ArrowLeft: moves.back,
  ArrowRight: moves.forward,
  Home: moves.all,
  "+": moves.in,
  "=": moves.in,
  "-": moves.out,
  ",": () => stepEpoch(-1),
  ".": () => stepEpoch(1),
  "<": () => stepEpoch(-1, true),
  ">": () => stepEpoch(1, true),
  n: moves.nextEvent,
  p: () => stepEvent(-1),
};

function share(element, pointer) {
  const { left, width } = element.getBoundingClientRect();
  return (pointer.clientX - left) / width;
}

const timeAt = (pointer) => state.view.fromS + share(canvas, pointer) * spanS();

root.addEventListener("keydown", (event) => {
  if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  keys[event.key]();
});

root.addEventListener("click", (click) => {
  if (click.target.closest(".overview")) {
    const atS = share(find(".overview svg"), click) * report.stages.length * EPOCH_S;
    show(atS, Math.min(spanS(), CLOSE_UP_S));
    canvas.focus({ preventScroll: true });
  }
  const { do: move, stage, event } = click.target.closest("button")?.dataset ?? {};
  if (move) moves[move]();
  if (stage) attempt(() => scoring.setStage(state.selection, stage));
  if (event !== undefined) attempt(() => scoring.setEvent(state.selection, event));
});

canvas.addEventListener("pointerdown", (down) => {
  const atS = timeAt(down);
  const event = scoring.now.events.find((e) => e.onset_s <= atS && atS < e.onset_s + e.duration_s);
  const epochS = Math.floor(atS / EPOCH_S) * EPOCH_S;
  if (event) select(event.onset_s, event.onset_s + event.duration_s);
  else select(epochS, epochS + EPOCH_S);
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (move) => {
    if (Math.abs(move.clientX - down.clientX) < 5) return;
    select(...[atS, timeAt(move)].map(Math.round).sort((a, b) => a - b));
  };
  canvas.onlostpointercapture = () => (canvas.onpointermove = null);
});

canvas.addEventListener("wheel", (wheel) => {
  // Only once it has the focus, so that the page can still be scrolled past it.
  if (document.activeElement !== canvas) return;
  wheel.preventDefault();
  const factor = Math.max(wheel.deltaY > 0 ? 1.4 : 1 / 1.4, CLOSEST_S / spanS());
  show(timeAt(wheel) + (middleS() - timeAt(wheel)) * factor, spanS() * factor);
}, { passive: false });

find("#undo")?.addEventListener("click", () => attempt(() => scoring.undo()));
find("#save")?.addEventListener("click", () =>
  attempt(async () => {
    await call("POST", `${path}/corrections`, scoring.correction(revision));
    saved = true;
    location.assign(location.pathname);
  }),
);
addEventListener("beforeunload", (leaving) => scoring.changes && !saved && leaving.preventDefault());
new ResizeObserver(draw).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
load();
