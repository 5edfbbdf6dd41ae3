// Keeps the bed cards current. The WebSocket says which beds have news; the server draws them.

import { signInAgain } from "./api.js";

// The server sends something at least every 5 s.
const SILENT_MS = 15_000;
const LONGEST_RETRY_MS = 10_000;
const REDRAW_PAUSE_MS = 1000;

const status = document.getElementById("connection");
const beds = new Map(
  [...document.querySelectorAll("[data-patient]")].map((card) => [
    card.dataset.patient,
    { card, drawnAt: Date.now(), busy: false, hasNews: false },
  ]),
);
let cursor = Math.min(...[...beds.values()].map(({ card }) => Number(card.dataset.cursor)));
let connected = true;
let retryMs = 500;

function showAge({ card, drawnAt }) {
  const ageS = Math.max(0, Number(card.dataset.age) + (Date.now() - drawnAt) / 1000);
  const silent = !(ageS <= Number(card.dataset.staleAfter));
  const stale = !connected || silent;
  card.classList.toggle("stale", stale);
  if (Number.isNaN(ageS)) return;
  card.querySelector(".silent").hidden = !silent;
  const [unitS, unit] = ageS < 120 ? [1, "s"] : ageS < 7200 ? [60, "min"] : [3600, "h"];
  card.querySelector(".age").textContent = `${stale ? "Stale: " : ""}${Math.floor(ageS / unitS)} ${unit} ago`;
}

async function redraw(bed) {
  if (bed.busy || !bed.hasNews) return;
  Object.assign(bed, { busy: true, hasNews: false });
  try {
    const response = await fetch(`/patients/${bed.card.dataset.patient}/bed`);
    if (response.redirected) return signInAgain();
    if (!response.ok) throw new Error(response.statusText);
    const card = new DOMParser().parseFromString(await response.text(), "text/html").body.firstElementChild;
    const hadFocus = bed.card.contains(document.activeElement);
    bed.card.replaceWith(card);
    Object.assign(bed, { card, drawnAt: Date.now() });
    if (hadFocus) card.querySelector("a")?.focus();
    showAge(bed);
  } catch {
    bed.hasNews = true;
  }
  setTimeout(() => (bed.busy = false), REDRAW_PAUSE_MS);
}

function showConnection(isConnected) {
  connected = isConnected;
  status.hidden = false;
  status.textContent = connected ? "Live" : "Reconnecting…";
  status.className = `tag ${connected ? "tone-normal" : "tone-moderate"}`;
  beds.forEach(showAge);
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
    setTimeout(connect, retryMs * (1 + Math.random()));
    retryMs = Math.min(2 * retryMs, LONGEST_RETRY_MS / 2);
  }

  socket.onopen = () => socket.send(JSON.stringify({ patient_ids: [...beds.keys()], after: cursor }));
  socket.onclose = lost;
  socket.onmessage = ({ data }) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lost, SILENT_MS);
    const message = JSON.parse(data);
    cursor = message.cursor;
    retryMs = 500;
    for (const epoch of message.epochs) beds.get(epoch.patient_id).hasNews = true;
    if (!connected || status.hidden) showConnection(true);
    beds.forEach(redraw);
  };
}

if (beds.size) {
  connect();
  beds.forEach(showAge);
  setInterval(() => beds.forEach((bed) => (showAge(bed), connected && redraw(bed))), 1000);
}
