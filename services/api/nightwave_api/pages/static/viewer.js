// What part of the night is on screen, and what is selected in it.
// The selection is always within the view, so that no correction can land off screen.

import { EPOCH_S } from "./waveform.js";

const CLOSEST_S = 10;
const CLOSE_UP_S = 300;
const [LEAST_GAIN, MOST_GAIN] = [1 / 8, 32];

const middleOf = ({ fromS, toS }) => (fromS + toS) / 2;
const lengthOf = ({ fromS, toS }) => toS - fromS;
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

export const spanOf = (event) => ({ fromS: event.onset_s, toS: event.onset_s + event.duration_s });

export function epochAt(timeS) {
  const fromS = Math.floor(timeS / EPOCH_S) * EPOCH_S;
  return { fromS, toS: fromS + EPOCH_S };
}

export class Viewer {
  selection = null;
  gain = 1;

  constructor(durationS) {
    this.durationS = durationS;
    this.view = { fromS: 0, toS: durationS };
  }

  get spanS() {
    return lengthOf(this.view);
  }

  /** Moves the view. A selection that is then not wholly on screen is dropped. */
  show(centreS, lengthS = this.spanS) {
    lengthS = clamp(lengthS, CLOSEST_S, this.durationS);
    const fromS = clamp(centreS - lengthS / 2, 0, this.durationS - lengthS);
    this.view = { fromS, toS: fromS + lengthS };
    if (this.selection && !this.#holds(this.selection)) this.selection = null;
  }

  pan(screens) {
    this.show(middleOf(this.view) + screens * this.spanS);
  }

  /** Keeps the moment `aboutS` in its place; without one, closes in on the selection. */
  zoom(factor, aboutS) {
    factor = Math.max(factor, CLOSEST_S / this.spanS);
    const centreS =
      aboutS === undefined
        ? middleOf(this.selection ?? this.view)
        : aboutS + (middleOf(this.view) - aboutS) * factor;
    this.show(centreS, this.spanS * factor);
  }

  amplify(factor) {
    this.gain = clamp(this.gain * factor, LEAST_GAIN, MOST_GAIN);
  }

  /** Selects a stretch, and moves or widens the view if that is needed to hold it. */
  select({ fromS, toS }) {
    const stretch = { fromS: Math.max(0, fromS), toS: Math.min(this.durationS, toS) };
    if (!(lengthOf(stretch) > 0)) return;
    if (!this.#holds(stretch))
      this.show(middleOf(stretch), Math.max(this.spanS, 1.5 * lengthOf(stretch)));
    this.selection = stretch;
  }

  /** Selects a stretch, and shows it close enough to see single breaths. */
  goTo(stretch) {
    this.show(middleOf(stretch), Math.min(this.spanS, CLOSE_UP_S));
    this.select(stretch);
  }

  stepEpoch(by, extend = false) {
    const { selection } = this;
    const epoch = epochAt(
      selection ? (by > 0 ? selection.toS : selection.fromS - 1) : middleOf(this.view),
    );
    if (epoch.fromS < 0 || epoch.toS > this.durationS) return;
    if (!extend || !selection) return this.goTo(epoch);
    this.select({
      fromS: Math.min(selection.fromS, epoch.fromS),
      toS: Math.max(selection.toS, epoch.toS),
    });
  }

  stepEvent(events, by) {
    const atS = this.selection?.fromS ?? (by > 0 ? this.view.fromS - 1 : this.view.toS);
    const event =
      by > 0 ? events.find((e) => e.onset_s > atS) : events.findLast((e) => e.onset_s < atS);
    if (event) this.goTo(spanOf(event));
  }

  /** The view as the fragment of an address, so that it outlasts a reload. */
  get fragment() {
    const pair = ({ fromS, toS }) => `${+fromS.toFixed(3)},${+toS.toFixed(3)}`;
    return `#view=${pair(this.view)}&gain=${this.gain}${this.selection ? `&selected=${pair(this.selection)}` : ""}`;
  }

  set fragment(text) {
    const given = new URLSearchParams(text.slice(1));
    const [view, selected] = ["view", "selected"].map((name) => {
      const [fromS, toS] = (given.get(name) ?? "").split(",").map(Number);
      return Number.isFinite(toS - fromS) && fromS < toS ? { fromS, toS } : null;
    });
    if (view) this.show(middleOf(view), lengthOf(view));
    if (selected) this.select(selected);
    this.amplify(Number(given.get("gain")) || 1);
  }

  #holds({ fromS, toS }) {
    return fromS >= this.view.fromS - 0.01 && toS <= this.view.toS + 0.01;
  }
}
