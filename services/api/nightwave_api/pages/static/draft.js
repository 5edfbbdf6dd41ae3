// Keeps a clinician's unsaved work on the server. What the server could not be given, because the
// login has ended or the network is down, waits in this browser. There it is encrypted with a key
// that only this clinician's page of this night is given, so the next user cannot read it.

import { call } from "./api.js";

const IV_BYTES = 12;
const fromHex = (text) => Uint8Array.from(text.match(/../g), (pair) => parseInt(pair, 16));
const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

export class Draft {
  #path;
  #slot;
  #secret;
  #latest;
  #written = Promise.resolve();
  #sent = Promise.resolve();
  /** Whether the latest state would outlast this page. */
  isKept = true;

  constructor(path, slot, secret) {
    [this.#path, this.#slot, this.#secret] = [path, `draft-${slot}`, secret];
  }

  /** The newer of the server's draft and this browser's; null if there is none. */
  async load() {
    const [remote, local] = await Promise.all([
      call("GET", this.#path),
      this.#readLocal().catch(() => null),
    ]);
    if (!local || (remote && Date.parse(remote.changed_at) > Date.parse(local.changed_at)))
      return remote;
    await this.keep(local).catch(() => {});
    return local;
  }

  /** Rejects if the server did not take it. Calls that pile up send only the latest content. */
  keep(content) {
    [this.#latest, this.isKept] = [content, false];
    const isLatest = () => this.#latest === content;
    const written = (this.#written = this.#written
      .then(async () => {
        if (isLatest()) await this.#writeLocal(content);
        if (isLatest()) this.isKept = true;
      })
      // Browsers offer encryption only over HTTPS and on localhost, and storage can be turned off.
      .catch(() => {}));
    const sent = this.#sent.then(async () => {
      await written;
      if (!isLatest()) return;
      const isEmpty = !content.edits.length && !content.interpretation && !content.plan;
      await (isEmpty ? call("DELETE", this.#path) : call("PUT", this.#path, content));
      if (!isLatest()) return;
      this.isKept = true;
      this.forgetLocal();
    });
    this.#sent = sent.catch(() => {});
    return sent;
  }

  /** Resolves when nothing is on its way to the server any more. */
  settled() {
    return this.#sent;
  }

  forgetLocal() {
    try {
      localStorage.removeItem(this.#slot);
    } catch {
      // Storage is turned off, so nothing is in it.
    }
  }

  #key() {
    return crypto.subtle.importKey("raw", fromHex(this.#secret), "AES-GCM", false, [
      "encrypt",
      "decrypt",
    ]);
  }

  async #writeLocal(content) {
    const iv = crypto.getRandomValues(new Uint8Array(IV_BYTES));
    const plain = new TextEncoder().encode(JSON.stringify(content));
    const sealed = await crypto.subtle.encrypt({ name: "AES-GCM", iv }, await this.#key(), plain);
    localStorage.setItem(this.#slot, toHex(iv) + toHex(new Uint8Array(sealed)));
  }

  async #readLocal() {
    const stored = localStorage.getItem(this.#slot);
    if (stored === null) return null;
    const [iv, sealed] = [stored.slice(0, 2 * IV_BYTES), stored.slice(2 * IV_BYTES)].map(fromHex);
    const plain = await crypto.subtle.decrypt({ name: "AES-GCM", iv }, await this.#key(), sealed);
    return JSON.parse(new TextDecoder().decode(plain));
  }
}
