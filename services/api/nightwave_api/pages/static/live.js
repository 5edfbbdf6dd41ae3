// Keeps the bed cards current from the WebSocket, and fetches a card only when it must be drawn anew.

import { signInAgain } from "./api.js";
import { addEpoch, readCard, showAge } from "./bed.js";

// The server sends something at least every 5 s.
const SILENT_MS = 15_000;
const LONGEST_RETRY_MS = 10_000;
const REDRAW_PAUSE_MS = 1000;

const status = document.getElementById("connection");
const beds = new Map(
  [...document.querySelectorAll("[data-patient]")].map((card) => [
    card.dataset.patient,
    { ...readCard(card), busy: false, isOutdated: false, missed: [] },
  ]),
);
let cursor = Math.min(...[...beds.values()].map(({ card }) => Number(card.dataset.cursor)));
let connected = true;
let retryMs = 500;

function show(bed, epoch, ageS) {
  if (bed.busy) bed.missed.push([epoch, ageS]);
  if (!bed.isOutdated && !addEpoch(bed, epoch, ageS)) bed.isOutdated = true;
}

async function redraw(bed) {
  if (bed.busy || !bed.isOutdated) return;
  Object.assign(bed, { busy: true, missed: [] });
  try {
    const response = await fetch(`/patients/${bed.card.dataset.patient}/bed`);
    if (response.redirected) return signInAgain();
    if (!response.ok) throw new Error(response.statusText);
    const card = new DOMParser().parseFromString(await response.text(), "text/html").body
      .firstElementChild;
    const hadFocus = bed.card.contains(document.activeElement);
    bed.card.replaceWith(card);
    Object.assign(bed, readCard(card));
    // Epochs that came while the card was on its way may not be on it.
    bed.isOutdated = !bed.missed.every(([epoch, ageS]) => addEpoch(bed, epoch, ageS));
    if (hadFocus) card.querySelector("a")?.focus();
    showAge(bed, connected);
  } catch {
    bed.isOutdated = true;
  }
  setTimeout(() => (bed.busy = false), REDRAW_PAUSE_MS);
}

function refresh() {
  for (const bed of beds.values()) {
    showAge(bed, connected);
    if (connected) redraw(bed);
  }
}

function showConnection(isConnected) {
  connected = isConnected;
  status.hidden = false;
  status.textContent = connected ? "Live" : "Reconnecting…";
  status.className = `tag ${connected ? "tone-normal" : "tone-moderate"}`;
}

function connect() {
  const socket = new WebSocket(`${location.origin.replace(/^http/, "ws")}/api/v1/live`);
  let watchdog = setTimeout(lost, SILENT_MS);

  // A connection that died silently would take minutes to report its own close.
  function lost({ code } = {}) {
    clearTimeout(watchdog);
    socket.onclose = socket.onmessage = null;
    socket.close();
    if (code === 4401) return signInAgain();
    if (code === 4404) return location.reload();
    showConnection(false);
    refresh();
    setTimeout(connect, retryMs * (1 + Math.random()));
    retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS / 2);
  }

  socket.onopen = () =>
    socket.send(JSON.stringify({ patient_ids: [...beds.keys()], after: cursor }));
  socket.onclose = lost;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENT_MS);
    const message = JSON.parse(data);
    cursor = message.cursor;
    retryMs = 500;
    message.epochs.forEach((epoch, at) =>
      show(beds.get(epoch.patient_id), epoch, message.ages_s[at]),
    );
    if (!connected || status.hidden) showConnection(true);
    refresh();
  };
}

if (beds.size) {
  connect();
  refresh();
  setInterval(refresh, 1000);
}
