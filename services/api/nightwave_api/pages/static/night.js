// The night's page: joins the viewer, the scoring and its draft to the buttons, keys and pointer.

import { Cancelled, call } from "./api.js";
import { Draft } from "./draft.js";
import { Scoring } from "./scoring.js";
import { epochAt, spanOf, Viewer } from "./viewer.js";
import { drawWaveform, EPOCH_S, scaleOf, shareAt } from "./waveform.js";

const root = document.getElementById("review");
const find = (selector) => document.querySelector(selector);
const canvas = root.querySelector("canvas");
const overview = root.querySelector(".overview svg");
const signForm = find("#sign form");
const path = `/nights/${root.dataset.night}`;
const revision = Number(root.dataset.revision);
const canScore = Boolean(find("#save"));

const draft =
  root.dataset.draftKey &&
  new Draft(`${path}/draft`, root.dataset.draftSlot, root.dataset.draftKey);
const [report, drafted] = await Promise.all([
  call("GET", `${path}/report?revision=${revision}`),
  draft?.load(),
]);
const startS = Date.parse(report.start) / 1000;
const scoring = new Scoring(report, canScore && drafted ? editsOnThisRevision(drafted) : []);
const evidence = report.epoch_evidence.map((state, at) =>
  state !== "body" && report.epoch_presence[at] ? "weak" : state,
);
const viewer = new Viewer(report.duration_s);
const timeFormats = ["short", "medium"].map(
  (timeStyle) => new Intl.DateTimeFormat("en-GB", { timeZone: root.dataset.zone, timeStyle }),
);
const clock = {
  firstTickS: (fromS, tickS) => Math.ceil((startS + fromS) / tickS) * tickS - startS,
  show: (timeS, withSeconds = true) =>
    timeFormats[Number(withSeconds)].format(Math.round(startS + timeS) * 1000),
};
const loaded = { view: null, signals: [], scales: null, isBusy: false };
let isSaving = false;
let addressTimer;

/** Late data can move a night's start, and the edits must stay on their breaths. */
function editsOnThisRevision({ start, duration_s: durationS, edits }) {
  // With the same length, the same samples were only given another date.
  const shiftS = durationS === report.duration_s ? 0 : Date.parse(start) / 1000 - startS;
  return edits.map((edit) => ({ ...edit, from_s: edit.from_s + shiftS, to_s: edit.to_s + shiftS }));
}

function draw() {
  const { view, selection, gain } = viewer;
  const describe = ({ fromS, toS }) => `${clock.show(fromS)} to ${clock.show(toS)}`;
  const scored =
    "oximetryOnly" in root.dataset
      ? { stages: [], events: [], evidence: [] }
      : { stages: scoring.stages, events: scoring.events, evidence };
  drawWaveform(canvas, { ...loaded, ...scored, view, selection, gain, clock });
  find("#range").textContent = describe(view);
  find("#gain").textContent = `${Math.round(100 * gain)}%`;
  const [gutter, pxPerS] = [
    getComputedStyle(overview).marginLeft,
    overview.clientWidth / (report.stages.length * EPOCH_S || 1),
  ];
  const onOverview = (element, fromS, toS) => {
    Object.assign(element.style, {
      left: `calc(${gutter} + ${fromS * pxPerS}px)`,
      width: `${(toS - fromS) * pxPerS}px`,
    });
    return element;
  };
  onOverview(find(".viewport"), view.fromS, view.toS).hidden = viewer.spanS >= report.duration_s;
  if (!canScore) return;
  const { isChanged, edits } = scoring;
  const marks = edits
    .filter((each) => each.from_s >= 0 && each.from_s < report.duration_s)
    .map((each) =>
      onOverview(
        Object.assign(document.createElement("div"), { className: "unsaved" }),
        each.from_s,
        each.to_s,
      ),
    );
  find("#marks").replaceChildren(...marks);
  find("#selection").textContent = selection ? describe(selection) : "Nothing selected";
  for (const button of root.querySelectorAll("[data-edit]")) button.disabled = !selection;
  find("#undo").disabled = !edits.length;
  find("#save").disabled = !isChanged || isSaving;
  find("#restored").hidden ||= !edits.length;
  // A signature would cover the saved report, not what is on the screen.
  if (signForm) find('[data-open="sign"]').disabled = isChanged;
}

function showProblem(error) {
  if (error instanceof Cancelled) return;
  if (error.status !== 401)
    return Object.assign(find("#problem"), { hidden: false, textContent: error.message });
  const next = location.pathname + location.search + viewer.fragment;
  find("#signed-out a").href = `/login?${new URLSearchParams({ next })}`;
  find("#signed-out").hidden = false;
  find("#signed-out .kept").hidden = !draft?.isKept;
}

/** Fetches the signals, one request at a time, until they are those of the latest view. */
async function load() {
  if (loaded.isBusy) return;
  loaded.isBusy = true;
  const fetchSignals = async (query) =>
    (await call("GET", `${path}/signals?${new URLSearchParams({ revision, ...query })}`)).signals;
  try {
    loaded.scales ??= (await fetchSignals({ points: Math.ceil(report.duration_s / EPOCH_S) })).map(
      scaleOf,
    );
    while (loaded.view !== viewer.view) {
      const { view } = viewer;
      const signals = await fetchSignals({
        from_s: view.fromS,
        to_s: view.toS,
        points: 2 * canvas.clientWidth,
      });
      Object.assign(loaded, { view, signals });
      draw();
    }
    canvas.ariaLabel = `Signals: ${loaded.signals.map((signal) => signal.label).join(", ") || "none kept"}`;
  } catch (error) {
    showProblem(error);
  }
  loaded.isBusy = false;
}

function keepDraft() {
  const text = (name) => (signForm ? signForm.elements[name].value : drafted?.[name]) || null;
  const about = {
    revision,
    start: report.start,
    duration_s: report.duration_s,
    changed_at: new Date().toISOString(),
  };
  draft
    .keep({
      ...about,
      edits: scoring.edits,
      interpretation: text("interpretation"),
      plan: text("plan"),
    })
    .catch(showProblem);
}

const rememberView = () => history.replaceState(null, "", viewer.fragment);

/** Does what a key, button or pointer asks, and brings the screen, address and draft up to date. */
function act(action) {
  const { edits } = scoring;
  find("#problem").hidden = true;
  try {
    action();
  } catch (error) {
    showProblem(error);
  }
  if (scoring.edits !== edits) keepDraft();
  draw();
  load();
  // Browsers limit how often the address may change.
  clearTimeout(addressTimer);
  addressTimer = setTimeout(rememberView, 200);
}

/** Opens the report in force at the same view. */
function reopen() {
  history.replaceState(null, "", location.pathname + viewer.fragment);
  location.reload();
}

async function save() {
  if (isSaving || !scoring.isChanged) return;
  isSaving = true;
  try {
    await draft.settled();
    await call("POST", `${path}/corrections`, { revision, ...scoring.changes });
    draft.forgetLocal();
    draft.isKept = true;
    return reopen();
  } catch (error) {
    // After a colleague's save, the draft is laid over their revision, to be checked and saved again.
    const night =
      error.status === 409 && draft.isKept && (await call("GET", path).catch(() => null));
    if (night && night.revision !== Number(root.dataset.inForce)) return reopen();
    showProblem(error);
  }
  isSaving = false;
  draw();
}

function edit(what) {
  const { selection } = viewer;
  if (isSaving) return;
  if (!selection) throw new Error("Select an epoch or an event first.");
  const [group, value, cause] = what.split(" ");
  if (group === "stage") scoring.setStage(selection, value);
  else scoring.setEvent(selection, value, value && (cause ?? (find("#cause").value || null)));
}

/** Scoring by key goes on to the next epoch, as on paper. */
function stageAndGoOn(stage) {
  edit(`stage ${stage}`);
  const { fromS, toS } = viewer.selection;
  if (fromS % EPOCH_S === 0 && toS - fromS === EPOCH_S) viewer.stepEpoch(1);
}

const moves = {
  all: () => viewer.show(0, Infinity),
  in: () => viewer.zoom(1 / 3),
  out: () => viewer.zoom(3),
  back: () => viewer.pan(-0.5),
  forward: () => viewer.pan(0.5),
  nextEvent: () => viewer.stepEvent(scoring.events, 1),
  previousEvent: () => viewer.stepEvent(scoring.events, -1),
  more: () => viewer.amplify(Math.SQRT2),
  less: () => viewer.amplify(Math.SQRT1_2),
  save,
  discard: () => confirm("Discard your unsaved changes?") && scoring.discard(),
  undo() {
    const undone = !isSaving && scoring.undo();
    if (undone) viewer.select({ fromS: undone.from_s, toS: undone.to_s });
  },
};
const viewKeys = {
  arrowleft: moves.back,
  arrowright: moves.forward,
  arrowup: moves.more,
  arrowdown: moves.less,
  home: moves.all,
  "+": moves.in,
  "=": moves.in,
  "-": moves.out,
  ",": () => viewer.stepEpoch(-1),
  ".": () => viewer.stepEpoch(1),
  "<": () => viewer.stepEpoch(-1, true),
  ">": () => viewer.stepEpoch(1, true),
  n: moves.nextEvent,
  p: moves.previousEvent,
  "[": () => find('a[rel="prev"]')?.click(),
  "]": () => find('a[rel="next"]')?.click(),
  "?": () => find("#keys").showModal(),
};
const stageKeys = {
  w: "wake",
  0: "wake",
  l: "light",
  1: "light",
  2: "light",
  d: "deep",
  3: "deep",
  r: "rem",
  5: "rem",
  u: "unscored",
};
const eventKeys = {
  a: "apnea",
  o: "apnea obstructive",
  c: "apnea central",
  m: "apnea mixed",
  h: "hypopnea",
  x: "",
  delete: "",
  backspace: "",
};

function actionOf({ key, ctrlKey, metaKey, altKey }) {
  key = key.toLowerCase();
  // AltGr, which many keyboards need for brackets, is reported as Ctrl and Alt.
  if ((ctrlKey && !altKey) || metaKey) return canScore && { z: moves.undo, s: save }[key];
  if (Object.hasOwn(viewKeys, key)) return altKey && key.length > 1 ? null : viewKeys[key];
  if (!canScore || altKey) return null;
  if (Object.hasOwn(stageKeys, key)) return () => stageAndGoOn(stageKeys[key]);
  return Object.hasOwn(eventKeys, key) && (() => edit(`event ${eventKeys[key]}`.trim()));
}

function isOnScreen() {
  const { top, bottom } = canvas.getBoundingClientRect();
  return top < innerHeight - 40 && bottom > 40;
}

root.addEventListener("keydown", (event) => {
  const action = actionOf(event);
  if (!action || event.target.closest("select, dialog, aside") || !isOnScreen()) return;
  event.preventDefault();
  act(action);
});

root.addEventListener("click", (click) => {
  const { do: move, edit: what } = click.target.closest("button")?.dataset ?? {};
  if (click.target.closest(".overview")) {
    const { left, width } = overview.getBoundingClientRect();
    const epoch = Math.min(
      report.stages.length - 1,
      ((click.clientX - left) / width) * report.stages.length,
    );
    act(() => viewer.goTo(epochAt(Math.max(0, epoch) * EPOCH_S)));
    canvas.focus({ preventScroll: true });
  }
  if (!move && !what) return;
  if (what) canvas.scrollIntoView({ block: "nearest" });
  act(move ? moves[move] : () => edit(what));
  // A button that has just been disabled or hidden would take the keys with it.
  if (click.target.closest("button:disabled, [hidden]")) canvas.focus({ preventScroll: true });
});

const timeAt = (pointer) => viewer.view.fromS + shareAt(canvas, pointer) * viewer.spanS;

canvas.addEventListener("pointerdown", (down) => {
  const atS = timeAt(down);
  const event = scoring.events.map(spanOf).find(({ fromS, toS }) => fromS <= atS && atS < toS);
  // Selecting may move the view, which must wait until it is clear that this is no drag.
  let stretch = event ?? epochAt(atS);
  canvas.setPointerCapture(down.pointerId);
  canvas.onpointermove = (move) => {
    if (Math.abs(move.clientX - down.clientX) < 5) return;
    const [fromS, toS] = [atS, timeAt(move)].sort((a, b) => a - b);
    stretch = { fromS: Math.ceil(fromS), toS: Math.floor(toS) };
    act(() => viewer.select(stretch));
  };
  canvas.onpointerup = () => act(() => viewer.select(stretch));
  canvas.onlostpointercapture = () => (canvas.onpointermove = canvas.onpointerup = null);
});

canvas.addEventListener(
  "wheel",
  (wheel) => {
    // A plain wheel scrolls the page. Ctrl is also what a pinch on a touchpad sends.
    if (!wheel.ctrlKey && !wheel.metaKey) return;
    wheel.preventDefault();
    act(() => viewer.zoom(wheel.deltaY > 0 ? 1.4 : 1 / 1.4, timeAt(wheel)));
  },
  { passive: false },
);

for (const field of signForm?.querySelectorAll("textarea") ?? []) {
  // Closing a dialog resets its fields to their default values.
  field.defaultValue = drafted?.[field.name] ?? field.defaultValue;
  field.addEventListener("input", () => {
    field.defaultValue = field.value;
    keepDraft();
  });
}
signForm?.addEventListener(
  "refused",
  ({ detail: error }) => error.status === 401 && showProblem(error),
);

if (scoring.isChanged) {
  find("#restored").hidden = false;
  find("#restored .rebased").hidden = drafted.revision === revision;
  find("#restored .rebased b").textContent = drafted.revision;
} else if (scoring.edits.length && drafted.revision === revision) {
  scoring.discard();
}
addEventListener("beforeunload", (leaving) => draft && !draft.isKept && leaving.preventDefault());
document.addEventListener("submit", rememberView, { capture: true });
viewer.fragment = location.hash;
new ResizeObserver(draw).observe(canvas);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
if (document.activeElement === document.body) canvas.focus({ preventScroll: true });
load();
