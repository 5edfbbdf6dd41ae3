// One bed's card: what it says of its latest epoch, and how old that is.

const EPOCH_S = 30;

/** Takes over a card that the server has drawn. */
export function readCard(card) {
  const bed = { card, ...JSON.parse(card.dataset.live), shownAt: Date.now() };
  drawTrace(bed);
  return bed;
}

/** Puts an epoch on the card. Returns false if the card has to be drawn anew instead. */
export function addEpoch(bed, epoch, ageS) {
  const { card, latest } = bed;
  if (
    latest.some((shown) => shown.start_at === epoch.start_at && shown.evidence === epoch.evidence)
  )
    return true;
  const follows =
    latest.length &&
    Date.parse(epoch.start_at) - Date.parse(latest.at(-1).start_at) === 1000 * EPOCH_S;
  const stages = card.querySelector("[data-end-s]");
  if (!follows || !stages || Number(stages.dataset.endS) + EPOCH_S > stages.viewBox.baseVal.width)
    return false;

  Object.assign(bed, { latest: [latest.at(-1), epoch], ageS, shownAt: Date.now() });
  extendHypnogram(bed, stages, epoch.stage);
  drawTrace(bed);
  const [headline, detail] =
    bed.words[epoch.evidence === "body" ? epoch.stage : epoch.present ? "weak" : epoch.evidence];
  card.querySelector(".now .key").className = `key stage-${epoch.stage}`;
  card.querySelector(".headline").textContent = headline;
  card.querySelector(".detail").textContent = detail;
  const rate = epoch.evidence === "body" && epoch.breathing_rate_per_min;
  const number = Object.assign(document.createElement("b"), { textContent: rounded(rate, 0) });
  card.querySelector(".rate").replaceChildren(...(rate ? [number, " breaths/min"] : []));
  return true;
}

export function showAge({ card, ageS: thenS, shownAt }, isConnected) {
  const ageS = Math.max(0, (thenS ?? NaN) + (Date.now() - shownAt) / 1000);
  const silent = !(ageS <= Number(card.dataset.staleAfter));
  const stale = !isConnected || silent;
  card.classList.toggle("stale", stale);
  if (Number.isNaN(ageS)) return;
  card.querySelector(".silent").hidden = !silent;
  const [unitS, unit] = ageS < 120 ? [1, "s"] : ageS < 7200 ? [60, "min"] : [3600, "h"];
  card.querySelector(".age").textContent =
    `${stale ? "Stale: " : ""}${Math.floor(ageS / unitS)} ${unit} ago`;
}

// Ties go to the even digit, as they do on the server.
function rounded(number, digits) {
  const options = {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
    roundingMode: "halfEven",
  };
  return Number(number).toLocaleString("en", options);
}

function extendHypnogram(bed, stages, stage) {
  const path = stages.querySelector(`.stage-${stage}`);
  const endS = Number(stages.dataset.endS);
  path.setAttribute("d", `${path.getAttribute("d") ?? ""}M${endS} 0${path.dataset.epoch}`);
  stages.dataset.endS = endS + EPOCH_S;
  if (stage !== "unscored") stages.closest(".night-so-far").hidden = false;
  if (stage !== "unscored" && stage !== "wake") bed.asleepS += EPOCH_S;
  // Its description holds these two numbers of hours.
  const chart = stages.parentElement;
  const hours = [endS + EPOCH_S, bed.asleepS].map((seconds) => rounded(seconds / 3600, 1));
  chart.ariaLabel = chart.ariaLabel.replace(/\d+\.\d/g, () => hours.shift());
}

function drawTrace({ card, latest }) {
  let pen = "M";
  const strokes = latest.flatMap(({ trace }, index) =>
    (trace.length ? trace : [null]).map((point, at) => {
      const x = EPOCH_S * (index + 2 - latest.length + at / trace.length);
      const stroke = point === null ? "" : `${pen}${x.toFixed(2)} ${(26 - point / 5).toFixed(1)}`;
      pen = point === null ? "M" : "L";
      return stroke;
    }),
  );
  card.querySelector(".trace")?.setAttribute("d", strokes.join(""));
}
