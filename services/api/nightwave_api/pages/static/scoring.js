// A report's stages and events with the clinician's unsaved changes, which can be undone.

import { EPOCH_S } from "./waveform.js";

const SHORTEST_EVENT_S = 10;

export class Scoring {
  #states;

  constructor({ stages, events }) {
    this.#states = [{ stages, events }];
  }

  get now() {
    return this.#states.at(-1);
  }

  get changes() {
    return this.#states.length - 1;
  }

  undo() {
    if (this.changes) this.#states.pop();
  }

  /** Every epoch that the selection touches. */
  setStage({ fromS, toS }, stage) {
    const touched = (at) => at * EPOCH_S < toS && (at + 1) * EPOCH_S > fromS;
    this.#states.push({ ...this.now, stages: this.now.stages.map((old, at) => (touched(at) ? stage : old)) });
  }

  /** Replaces the events that the selection touches by one of `kind`, or by none. */
  setEvent({ fromS, toS }, kind) {
    if (kind && toS - fromS < SHORTEST_EVENT_S) {
      throw new Error(`An event lasts at least ${SHORTEST_EVENT_S} s.`);
    }
    const events = this.now.events.filter((e) => e.onset_s >= toS || e.onset_s + e.duration_s <= fromS);
    if (kind) events.push({ onset_s: fromS, duration_s: toS - fromS, kind });
    this.#states.push({ ...this.now, events: events.sort((a, b) => a.onset_s - b.onset_s) });
  }

  /** The body of POST /nights/{id}/corrections. */
  correction(revision) {
    const [saved, now] = [this.#states[0], this.now];
    return {
      revision,
      stages: now.stages
        .map((stage, at) => ({ first_epoch: at, last_epoch: at, stage }))
        .filter(({ stage }, at) => stage !== saved.stages[at]),
      add_events: now.events.filter((event) => !saved.events.includes(event)),
      remove_event_onsets_s: saved.events.filter((e) => !now.events.includes(e)).map((e) => e.onset_s),
    };
  }
}
