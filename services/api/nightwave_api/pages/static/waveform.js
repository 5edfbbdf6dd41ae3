// Draws a stretch of the night: stages on top, a lane for each signal, clock time below.

export const EPOCH_S = 30;
export const STAGE_NAMES = {
  wake: "Wake",
  rem: "REM",
  light: "Light",
  deep: "Deep",
  unscored: "Unscored",
};
// As wide as the hypnogram's margins, so that the two line up.
const [GUTTER_PX, END_PX] = [72, 16];

const BAND_PX = 18;
const AXIS_PX = 18;
const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 28800];
const EVIDENCE_NAMES = {
  empty: "Nobody seen",
  weak: "Weak signal",
  no_body: "Not a body",
  no_data: "No data",
};
const DOUBTS = {
  lost_samples: "may be lost samples",
  no_desaturation: "no desaturation",
  presence_dropped: "no wave",
};
const POSITIONS = ["Supine", "Left", "Right", "Prone", "Upright"];
// Top to bottom, each with its share of the height.
const LANES = { airflow: 3, breathing: 3, chest: 3, abdomen: 3, spo2: 3, pulse: 2, position: 1 };
// Oximeters write values outside these when they have no reading.
const READINGS = { spo2: [40, 100], pulse: [20, 250] };

/** The share of the plot's width at which a pointer is. */
export function shareAt(canvas, pointer) {
  const { left, width } = canvas.getBoundingClientRect();
  return Math.min(
    1,
    Math.max(0, (pointer.clientX - left - GUTTER_PX) / (width - GUTTER_PX - END_PX)),
  );
}

const isBreathing = (kind) => !(kind in READINGS) && kind !== "position";

function quantile(values, share) {
  const sorted = values.filter((value) => value !== null).sort((a, b) => a - b);
  return sorted[Math.round(share * (sorted.length - 1))];
}

/** The signal's points as [low, high] or null, with breathing taken about its own baseline. */
function pointsOf({ kind, low, high, step_s: stepS }) {
  const [least, most] = READINGS[kind] ?? [-Infinity, Infinity];
  const points = low.map((_, at) => {
    const ends = [low[at], high[at]].filter(
      (value) => value !== null && least <= value && value <= most,
    );
    return ends.length ? [ends[0], ends.at(-1)] : null;
  });
  if (!isBreathing(kind)) return points;
  const [sums, counts, reach] = [[0], [0], Math.floor(EPOCH_S / 2 / stepS)];
  for (const point of points) {
    sums.push(sums.at(-1) + (point ? (point[0] + point[1]) / 2 : 0));
    counts.push(counts.at(-1) + (point ? 1 : 0));
  }
  return points.map((point, at) => {
    const [first, stop] = [Math.max(0, at - reach), Math.min(points.length, at + reach + 1)];
    return (
      point?.map((value) => value - (sums[stop] - sums[first]) / (counts[stop] - counts[first])) ??
      null
    );
  });
}

/**
 * A signal's [bottom, top], from the whole night at about a point an epoch. It is the same in every
 * view: a scale that followed the view would make an apnea look like breathing.
 */
export function scaleOf(signal) {
  const points = pointsOf(signal).filter(Boolean);
  const [lows, highs] = [0, 1].map((end) => points.map((point) => point[end]));
  if (signal.kind === "spo2")
    return [Math.min(85, 5 * Math.floor((quantile(lows, 0.005) ?? 85) / 5)), 100];
  if (signal.kind === "pulse") {
    return [
      10 * Math.floor((quantile(lows, 0.01) ?? 50) / 10),
      10 * Math.floor((quantile(highs, 0.99) ?? 90) / 10) + 10,
    ];
  }
  const reach =
    1.6 *
      quantile(
        highs.filter((value) => value > 0),
        0.6,
      ) || 1;
  return [-reach, reach];
}

class Painter {
  constructor(canvas, view) {
    const { clientWidth: width, clientHeight: height } = canvas;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    Object.assign(this, { canvas, view, pen: canvas.getContext("2d"), colours: new Map() });
    Object.assign(this, { plotPx: width - GUTTER_PX - END_PX, bottomPx: height - AXIS_PX });
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = "11px system-ui, sans-serif";
  }

  /** A custom property holds light-dark(...); only a real property resolves it to a colour. */
  colour(name) {
    if (!this.colours.has(name)) {
      this.canvas.style.color = `var(--${name})`;
      this.colours.set(name, getComputedStyle(this.canvas).color);
    }
    return this.colours.get(name);
  }

  x(timeS) {
    const share = (timeS - this.view.fromS) / (this.view.toS - this.view.fromS);
    return GUTTER_PX + Math.min(1, Math.max(0, share)) * this.plotPx;
  }

  box(colour, alpha, fromS, toS, topPx, bottomPx) {
    if (toS < this.view.fromS || fromS > this.view.toS) return;
    Object.assign(this.pen, { fillStyle: this.colour(colour), globalAlpha: alpha });
    this.pen.fillRect(
      this.x(fromS),
      topPx,
      Math.max(1, this.x(toS) - this.x(fromS)),
      bottomPx - topPx,
    );
    this.pen.globalAlpha = 1;
  }

  text(words, colour, leftPx, baselinePx, textAlign = "left", mostPx = undefined) {
    Object.assign(this.pen, { fillStyle: this.colour(colour), textAlign });
    this.pen.fillText(words, leftPx, baselinePx, mostPx);
  }

  /** Writes the first of the `choices` that fits into a stretch. */
  caption(choices, colour, fromS, toS, baselinePx) {
    const roomPx = this.x(toS) - this.x(fromS) - 6;
    const words = choices.find((each) => this.pen.measureText(each).width < roomPx);
    if (words) this.text(words, colour, this.x(fromS) + 4, baselinePx);
  }
}

/** Each run of equal values, as [value, fromS, toS]. */
function* runsOf(values, stepS, startS = 0) {
  for (let first = 0, at = 1; at <= values.length; at++) {
    if (at < values.length && values[at] === values[first]) continue;
    yield [values[first], startS + first * stepS, startS + at * stepS];
    first = at;
  }
}

function drawStages(paint, stages) {
  const { view } = paint;
  const isClose = (paint.plotPx * EPOCH_S) / (view.toS - view.fromS) > 12;
  const parts = isClose
    ? stages.map((stage, at) => [stage, at * EPOCH_S, (at + 1) * EPOCH_S])
    : runsOf(stages, EPOCH_S);
  for (const [stage, fromS, toS] of parts) {
    paint.box(stage, 1, fromS, toS, 0, BAND_PX);
    if (isClose) paint.box("card", 1, fromS, fromS, 0, BAND_PX);
    const ink = { unscored: "ink", deep: "on-deep" }[stage] ?? "on-stage";
    paint.caption([STAGE_NAMES[stage], STAGE_NAMES[stage][0]], ink, fromS, toS, 13);
  }
}

function drawLane(paint, signal, [bottom, top], topPx, bottomPx) {
  const { pen, view } = paint;
  const middlePx = (topPx + bottomPx) / 2;
  const y = (value) =>
    topPx + 3 + (bottomPx - topPx - 6) * Math.min(1, Math.max(0, (top - value) / (top - bottom)));
  const label = signal.label.length > 13 ? `${signal.label.slice(0, 12)}…` : signal.label;
  paint.box("line", 1, view.fromS, view.toS, bottomPx - 1, bottomPx);
  paint.text(label, "ink", GUTTER_PX - 8, middlePx + 4, "right", GUTTER_PX - 10);
  if (signal.kind === "position") {
    for (const [code, fromS, toS] of runsOf(signal.low, signal.step_s, signal.start_s)) {
      if (!POSITIONS[code - 1]) continue;
      paint.box("quiet", code === 1 ? 0.35 : 0.12, fromS, toS, topPx + 1, bottomPx - 2);
      paint.caption([POSITIONS[code - 1]], "ink", fromS, toS, middlePx + 3);
    }
    return;
  }
  if (signal.kind in READINGS && bottomPx - topPx > 34) {
    paint.text(`${top}`, "quiet", GUTTER_PX + paint.plotPx - 2, topPx + 11, "right");
    paint.text(
      `${bottom} ${signal.unit}`,
      "quiet",
      GUTTER_PX + paint.plotPx - 2,
      bottomPx - 4,
      "right",
    );
  }
  if (signal.kind === "spo2") paint.box("event", 0.4, view.fromS, view.toS, y(90), y(90) + 1);
  const strokeStyle = paint.colour(isBreathing(signal.kind) ? "ink" : "accent");
  Object.assign(pen, { strokeStyle, lineWidth: 1, lineJoin: "round", globalAlpha: 0.85 });
  pen.beginPath();
  let isJoined = false;
  pointsOf(signal).forEach((point, at) => {
    const timeS = signal.start_s + at * signal.step_s;
    const isShown = point !== null && view.fromS <= timeS && timeS <= view.toS;
    if (isShown && !isJoined) pen.moveTo(paint.x(timeS), y(point[0]));
    if (isShown) point.forEach((value) => pen.lineTo(paint.x(timeS), y(value)));
    isJoined = isShown;
  });
  pen.stroke();
  pen.globalAlpha = 1;
}

export function drawWaveform(
  canvas,
  { view, signals, scales, gain, stages, events, evidence, selection, clock },
) {
  const paint = new Painter(canvas, view);
  const { bottomPx } = paint;
  const tickS =
    TICKS_S.find((step) => (step / (view.toS - view.fromS)) * paint.plotPx > 80) ?? TICKS_S.at(-1);
  for (let timeS = clock.firstTickS(view.fromS, tickS); timeS < view.toS; timeS += tickS) {
    paint.box("line", 1, timeS, timeS, BAND_PX, bottomPx + 4);
    paint.text(clock.show(timeS, tickS < 60), "quiet", paint.x(timeS), bottomPx + 14, "center");
  }
  drawStages(paint, stages);
  for (const [state, fromS, toS] of runsOf(evidence, EPOCH_S)) {
    if (!(state in EVIDENCE_NAMES)) continue;
    paint.box("quiet", 0.18, fromS, toS, BAND_PX, bottomPx);
    paint.caption([EVIDENCE_NAMES[state]], "ink", fromS, toS, BAND_PX + 13);
  }
  for (const { onset_s: fromS, duration_s: durationS, kind, cause, doubt, isUncounted } of events) {
    if (isUncounted) {
      paint.box("quiet", 0.09, fromS, fromS + durationS, BAND_PX, bottomPx);
      paint.caption(
        [`${kind}? Not counted: ${DOUBTS[doubt]}`, "not counted", "?"],
        "quiet",
        fromS,
        fromS + durationS,
        BAND_PX + 27,
      );
      continue;
    }
    paint.box("event", kind === "apnea" ? 0.18 : 0.09, fromS, fromS + durationS, BAND_PX, bottomPx);
    const names = cause
      ? [`${cause} ${kind}`, (cause[0] + kind[0]).toUpperCase()]
      : [kind, kind[0].toUpperCase()];
    const doubted = [`${names[0]}? It ${DOUBTS[doubt]}`, ...names.map((name) => `${name}?`)];
    paint.caption(doubt ? doubted : names, "bad", fromS, fromS + durationS, BAND_PX + 13);
  }
  if (selection) {
    paint.box("accent", 0.16, selection.fromS, selection.toS, 0, bottomPx);
    for (const edgeS of [selection.fromS, selection.toS])
      paint.box("accent", 1, edgeS, edgeS, 0, bottomPx);
  }

  const lanes = Object.keys(LANES).flatMap((kind) =>
    signals.filter((signal) => signal.kind === kind),
  );
  let topPx = BAND_PX + (stages.length ? 14 : 0);
  const unitPx = (bottomPx - topPx) / lanes.reduce((sum, { kind }) => sum + LANES[kind], 0);
  for (const signal of lanes) {
    const scale = scales[signal.index].map((end) => (isBreathing(signal.kind) ? end / gain : end));
    drawLane(paint, signal, scale, topPx, (topPx += LANES[signal.kind] * unitPx));
  }
}
