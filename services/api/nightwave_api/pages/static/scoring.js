// A report's stages and events under a list of unsaved edits. Since edits say what to make of a
// stretch of time, they can be undone, kept as a draft, and laid over a newer revision.

import { EPOCH_S } from "./waveform.js";

const [SHORTEST_EVENT_S, LONGEST_EVENT_S] = [10, 600];

const isAsleep = (stage) => ["light", "deep", "rem"].includes(stage);
// The server's rule: an event counts if it begins or ends in sleep.
const isInSleep = (stages, event) =>
  [event.onset_s, event.onset_s + event.duration_s].some((atS) =>
    isAsleep(stages[Math.floor(atS / EPOCH_S)]),
  );
const keyOf = (event) =>
  `${event.onset_s.toFixed(2)} ${event.duration_s.toFixed(2)} ${event.kind} ${event.cause ?? ""} ${event.doubt ?? ""}`;

function applied({ stages, events }, { from_s: fromS, to_s: toS, stage, kind, cause }) {
  if (stage) {
    const isWithin = (at) => fromS <= (at + 0.5) * EPOCH_S && (at + 0.5) * EPOCH_S < toS;
    return { events, stages: stages.map((old, at) => (isWithin(at) ? stage : old)) };
  }
  const kept = events.filter((e) => e.onset_s >= toS || e.onset_s + e.duration_s <= fromS);
  // A difference of two times can fall a hair short of the shortest length.
  const made = { onset_s: fromS, duration_s: Math.max(SHORTEST_EVENT_S, toS - fromS), kind, cause };
  const fits = kind && fromS >= 0 && toS < (stages.length + 1) * EPOCH_S;
  return {
    stages,
    events: [...kept, ...(fits ? [made] : [])].sort((a, b) => a.onset_s - b.onset_s),
  };
}

export class Scoring {
  #saved;

  constructor({ stages, events, uncounted_events: uncounted }, edits = []) {
    // What the analysis left uncounted is replaced or removed as an event is.
    const all = [...events, ...uncounted.map((event) => ({ ...event, isUncounted: true }))];
    this.#saved = { stages, events: all.sort((a, b) => a.onset_s - b.onset_s) };
    this.#replay(edits);
  }

  /** Whether the edits make any difference to the saved report. */
  get isChanged() {
    return Object.values(this.changes).some((list) => list.length);
  }

  /** What POST /nights/{id}/corrections takes. */
  get changes() {
    const missingFrom = (others, events) => {
      const keys = new Set(others.map(keyOf));
      return events.filter((event) => !keys.has(keyOf(event)));
    };
    return {
      stages: this.stages
        .map((stage, at) => ({ first_epoch: at, last_epoch: at, stage }))
        .filter(({ stage }, at) => stage !== this.#saved.stages[at]),
      add_events: missingFrom(this.#saved.events, this.events),
      remove_event_onsets_s: missingFrom(this.events, this.#saved.events).map(
        (event) => event.onset_s,
      ),
    };
  }

  /** Sets every epoch that the selection touches. */
  setStage({ fromS, toS }, stage) {
    const edit = {
      from_s: Math.floor(fromS / EPOCH_S) * EPOCH_S,
      to_s: Math.ceil(toS / EPOCH_S) * EPOCH_S,
      stage,
    };
    this.#replay([...this.edits, edit]);
  }

  /** Replaces the events that the selection touches by one of `kind`, or by none. */
  setEvent({ fromS, toS }, kind = null, cause = null) {
    const durationS = toS - fromS;
    if (kind && (durationS < SHORTEST_EVENT_S - 0.01 || durationS > LONGEST_EVENT_S)) {
      throw new Error(
        `An event lasts from ${SHORTEST_EVENT_S} s to ${LONGEST_EVENT_S / 60} minutes.`,
      );
    }
    if (kind && !isInSleep(this.stages, { onset_s: fromS, duration_s: durationS })) {
      throw new Error("An event counts only in sleep. Change the stage first.");
    }
    this.#replay([...this.edits, { from_s: fromS, to_s: toS, kind, cause }]);
  }

  /** Takes the last edit back, and gives it. */
  undo() {
    const last = this.edits.at(-1);
    this.#replay(this.edits.slice(0, -1));
    return last;
  }

  discard() {
    this.#replay([]);
  }

  #replay(edits) {
    const { stages, events } = edits.reduce(applied, this.#saved);
    const counts = (event) =>
      isInSleep(stages, event) ||
      (!isInSleep(this.#saved.stages, event) && this.#saved.events.includes(event));
    Object.assign(this, { edits, stages, events: events.filter(counts) });
  }
}
