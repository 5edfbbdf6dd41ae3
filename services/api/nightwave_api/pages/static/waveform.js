// Draws a stretch of the night: stages on top, events behind the breathing, clock time below.

export const EPOCH_S = 30;

const BAND_PX = 18;
const AXIS_PX = 20;
const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 28800];
const STAGE_NAMES = { wake: "Wake", rem: "REM", light: "Light", deep: "Deep", unscored: "Unscored" };

/** A custom property holds light-dark(...); only a real property resolves it to a colour. */
function colour(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

/** Leaves out the most extreme values, so that one movement does not flatten the breathing. */
function extent({ low, high }) {
  const sorted = (values) => values.filter((value) => value !== null).sort((a, b) => a - b);
  const [lows, highs] = [sorted(low), sorted(high)];
  const bottom = lows[Math.floor(lows.length * 0.02)];
  const top = highs[Math.ceil(highs.length * 0.98) - 1];
  const margin = 0.2 * (top - bottom) || 1;
  return [bottom - margin, top + margin];
}

export function drawWaveform(canvas, { view, wave, stages, events, selection, clock }) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  const names = [...Object.keys(STAGE_NAMES), "event", "accent", "line", "quiet", "ink"];
  const colours = Object.fromEntries(names.map((name) => [name, colour(canvas, name)]));
  const spanS = view.toS - view.fromS;
  const x = (timeS) => ((timeS - view.fromS) / spanS) * width;
  const plotPx = height - BAND_PX - AXIS_PX;

  function box(fill, alpha, fromS, toS, top, heightPx) {
    Object.assign(pen, { fillStyle: fill, globalAlpha: alpha });
    pen.fillRect(x(fromS), top, Math.max(1, x(toS) - x(fromS)), heightPx);
    pen.globalAlpha = 1;
  }

  function text(words, fill, left, baseline) {
    pen.fillStyle = fill;
    pen.fillText(words, left, baseline);
  }

  const tickS = TICKS_S.find((step) => (step / spanS) * width > 80) ?? TICKS_S.at(-1);
  for (let timeS = clock.firstTickS(view.fromS, tickS); timeS < view.toS; timeS += tickS) {
    box(colours.line, 1, timeS, timeS, BAND_PX, plotPx + 6);
    text(clock.show(timeS, tickS < 60), colours.quiet, x(timeS) + 3, height - 6);
  }
  const epochPx = x(view.fromS + EPOCH_S);
  for (let at = Math.floor(view.fromS / EPOCH_S); at < Math.min(stages.length, view.toS / EPOCH_S); at++) {
    const [stage, fromS] = [stages[at], at * EPOCH_S];
    const gapS = ((epochPx > 12 ? -1 : 1) * spanS) / width;
    box(colours[stage], 1, fromS, fromS + EPOCH_S + gapS, 0, BAND_PX);
    const ink = stage === "unscored" ? colours.ink : stage === "deep" ? "#fff" : "#10151f";
    if (epochPx > 56) text(STAGE_NAMES[stage], ink, x(fromS) + 5, 13);
  }
  for (const { onset_s: onsetS, duration_s: durationS, kind } of events) {
    box(colours.event, 0.16, onsetS, onsetS + durationS, BAND_PX, plotPx);
    if ((durationS / spanS) * width > 56) text(kind, colours.event, x(onsetS) + 4, BAND_PX + 14);
  }
  if (selection) {
    box(colours.accent, 0.16, selection.fromS, selection.toS, 0, BAND_PX + plotPx);
    for (const edgeS of Object.values(selection)) box(colours.accent, 1, edgeS, edgeS, 0, BAND_PX + plotPx);
  }
  if (!wave) return;

  const [bottom, top] = extent(wave);
  const y = (value) => BAND_PX + plotPx * Math.min(1, Math.max(0, (top - value) / (top - bottom)));
  Object.assign(pen, { strokeStyle: colours.ink, lineWidth: 1, lineJoin: "round", globalAlpha: 0.8 });
  pen.beginPath();
  wave.low.forEach((low, at) => {
    if (low === null) return;
    const left = x(wave.start_s + at * wave.step_s);
    if (at === 0 || wave.low[at - 1] === null) pen.moveTo(left, y(low));
    pen.lineTo(left, y(low));
    pen.lineTo(left, y(wave.high[at]));
  });
  pen.stroke();
}
