// The upload dialog: previews each chosen file, stores what is ticked, and shows the nights.
// Until every file is stored, closing the dialog cancels all of them, also those that have arrived.

import { Cancelled, call } from "./api.js";
import { say } from "./forms.js";

const POLL_MS = 1000;

const dialog = document.getElementById("upload");
const form = dialog.querySelector("form");
const list = form.querySelector("[data-files]");
const submit = form.querySelector(".primary");
const close = form.querySelector("[data-close]");
const status = form.querySelector(':scope > [role="status"]');
const firstStatus = status.textContent;
const api = `/patients/${form.dataset.patient}`;

// One visit to the dialog. `sent` has the ids of the uploads that Cancel takes back.
const newVisit = () => ({
  stop: new AbortController(),
  files: [],
  sent: [],
  queue: Promise.resolve(),
  busy: 0,
});
let visit = newVisit();

const clone = (name) =>
  dialog.querySelector(`template[data-${name}]`).content.firstElementChild.cloneNode(true);
const element = (tag, text, more = {}) =>
  Object.assign(document.createElement(tag), { textContent: text, ...more });
const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");
const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;

function showText(place, text) {
  Object.assign(place, { hidden: !text, textContent: text ? sentence(text) : "" });
}

// crypto.randomUUID is offered only over HTTPS and on localhost.
function newId() {
  const digits = [...crypto.getRandomValues(new Uint8Array(16))].map((byte) =>
    byte.toString(16).padStart(2, "0"),
  );
  return digits.join("").replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

function describe({ starts_at, duration_s }) {
  const start = new Date(starts_at).toLocaleString("en-GB", {
    timeZone: form.dataset.zone,
    dateStyle: "medium",
    timeStyle: "short",
  });
  const minutes = Math.round(duration_s / 60);
  return `${start}, ${minutes < 60 ? "" : `${Math.floor(minutes / 60)} h `}${minutes % 60} min`;
}

function wanted() {
  return visit.files.flatMap((entry) =>
    entry.choices.filter((choice) => choice.box.checked && !choice.upload),
  );
}

function refresh() {
  submit.disabled = visit.busy > 0 || !wanted().length;
}

/** Runs the dialog's requests one after another, since the server reads few files at once. */
function inTurn(work) {
  const own = visit;
  own.busy += 1;
  refresh();
  own.queue = own.queue
    .then(() => work(own))
    .finally(() => {
      own.busy -= 1;
      refresh();
    });
}

async function sendFile(own, entry, route, options, confirmed = []) {
  const typed = [...entry.card.querySelectorAll("details input")].map(({ name, value }) => [
    name,
    value,
  ]);
  const given = Object.entries({
    ...Object.fromEntries(typed),
    ...options,
    filename: entry.file.name,
  });
  const query = new URLSearchParams(given.filter(([, value]) => value));
  const bar = Object.assign(entry.card.querySelector("progress"), { hidden: false, value: 0 });
  // Without a value the bar shows that the server is still reading.
  const onProgress = (share) => (share < 1 ? (bar.value = share) : bar.removeAttribute("value"));
  try {
    return await call("POST", `${api}/${route}?${query}`, entry.file, {
      signal: own.stop.signal,
      onProgress,
      confirmed,
    });
  } finally {
    bar.hidden = true;
  }
}

function addChoice(entry, text, options, overlap) {
  const part = clone("choice");
  part.querySelector("span").textContent = text;
  showText(part.querySelector(".notice"), overlap);
  entry.card.querySelector("[data-choices]").append(part);
  const [box, outcome] = [part.querySelector("input"), part.querySelector('[role="status"]')];
  entry.choices.push({ entry, text, options, overlap, box, outcome });
}

function showPreview(entry, preview) {
  const { card } = entry;
  card.querySelector("[data-format]").textContent = preview.format;
  for (const night of preview.nights) {
    addChoice(
      entry,
      describe(night),
      { night: night.number, start: night.starts_at },
      night.overlap,
    );
  }
  if (preview.cpap_days) {
    addChoice(entry, `Hours of CPAP use on ${plural(preview.cpap_days, "day")}`, {
      cpap_use_only: true,
    });
  }
  const hasOnlyHours =
    preview.cpap_days && !preview.nights.length && !Object.keys(preview.choices).length;
  showText(card.querySelector(".error"), hasOnlyHours ? null : preview.problem);
  if (Object.keys(preview.choices).length && preview.problem)
    card.querySelector("details").open = true;

  const rows = preview.channels.map(({ label, rate_hz, used_as, reason }) => {
    const row = document.createElement("tr");
    const rate = rate_hz ? `${Number(rate_hz.toPrecision(3))} Hz` : "";
    const use = element("td", `${used_as ?? "left out"} `);
    use.append(element("span", `(${reason})`, { className: "quiet" }));
    row.append(element("th", label, { scope: "row" }), element("td", rate), use);
    return row;
  });
  card.querySelector("tbody").replaceChildren(...rows);
  card.querySelector("table").hidden = !rows.length;
  const channels = preview.choices.channel ?? preview.channels.map(({ label }) => label);
  card.querySelector("datalist").replaceChildren(...channels.map((label) => new Option(label)));
  const warnings = card.querySelector("[data-warnings]");
  warnings.replaceChildren(...preview.warnings.map((text) => element("li", text)));
  warnings.hidden = !preview.warnings.length;
}

function preview(entry) {
  inTurn(async (own) => {
    entry.choices = [];
    entry.card.querySelector("[data-choices]").replaceChildren();
    try {
      showPreview(entry, await sendFile(own, entry, "upload-previews", {}));
    } catch (error) {
      showText(entry.card.querySelector(".error"), error.message);
    }
  });
}

function addFile(file) {
  const entry = { file, card: clone("file"), choices: [] };
  entry.card.querySelector("[data-name]").textContent = file.name;
  entry.card.querySelector("progress").ariaLabel = `Sending ${file.name}`;
  entry.card.querySelector("datalist").id = `upload-channels-${visit.files.length}`;
  entry.card
    .querySelector('[name="channel"]')
    .setAttribute("list", `upload-channels-${visit.files.length}`);
  entry.card.querySelector("details").addEventListener("change", () => preview(entry));
  visit.files.push(entry);
  list.append(entry.card);
  preview(entry);
}

async function store(own, choice) {
  const upload_id = newId();
  try {
    if (
      choice.overlap &&
      !confirm(`${choice.entry.file.name}: ${choice.overlap} Upload it anyway?`)
    ) {
      throw new Cancelled();
    }
    own.sent.push(upload_id);
    choice.outcome.textContent = "Sending…";
    const confirmed = choice.overlap ? ["overlap"] : [];
    choice.upload = await sendFile(
      own,
      choice.entry,
      "uploads",
      { ...choice.options, upload_id },
      confirmed,
    );
    choice.outcome.textContent = "Stored. Analysing…";
    choice.box.disabled = true;
    choice.entry.card.querySelector("details").hidden = true;
  } catch (error) {
    const isDeclined = error instanceof Cancelled;
    const text = isDeclined ? "Not uploaded." : sentence(error.message);
    choice.outcome.replaceChildren(element("span", text, { className: isDeclined ? "" : "error" }));
    if (isDeclined) choice.box.checked = false;
  }
}

function showNights(choice, upload) {
  const parts = upload.nights.map((night) => {
    const day = new Date(night.date).toLocaleDateString("en-GB", {
      timeZone: "UTC",
      dateStyle: "medium",
    });
    const { ahi, severity, oximetry } = night.summary ?? {};
    const figures = [
      night.error && `the analysis failed: ${night.error}`,
      ahi != null && `AHI ${ahi}, ${severity ?? "ungraded"}`,
      oximetry?.odi3 != null && `ODI ${oximetry.odi3}`,
      night.outranked_by_id && "another record of this night counts",
    ].filter(Boolean);
    const line = element("span", figures.length ? `: ${figures.join("; ")}. ` : " ");
    line.prepend(element("a", `Night of ${day}`, { href: `/nights/${night.id}` }));
    return line;
  });
  const otherwise = choice.options.cpap_use_only
    ? "Stored."
    : "Stored, but no night was found in it.";
  choice.outcome.replaceChildren(...(parts.length ? parts : [otherwise]));
}

/** Shows each upload's nights once all are ready, since an oximeter's file changes the others'. */
async function follow(own) {
  const stored = own.files.flatMap((entry) => entry.choices.filter((choice) => choice.upload));
  while (!own.stop.signal.aborted) {
    try {
      const uploads = await Promise.all(
        stored.map(({ upload }) => call("GET", `${api}/uploads/${upload.id}`)),
      );
      uploads.forEach(
        (upload, at) => upload.status === "analysing" || showNights(stored[at], upload),
      );
      if (uploads.every((upload) => upload.status !== "analysing"))
        return void (status.textContent = "Ready.");
    } catch (error) {
      status.textContent = `${error.message} The files are stored.`;
      if (error.status >= 400 && error.status < 429) return;
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS * Math.ceil(stored.length / 3)));
  }
}

form.elements.files.addEventListener("change", ({ target }) => [...target.files].forEach(addFile));

form.addEventListener("change", refresh);

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const choices = wanted();
  inTurn(async (own) => {
    close.textContent = "Cancel";
    status.textContent = "Uploading. Cancel takes back all of it.";
    for (const choice of choices) if (!own.stop.signal.aborted) await store(own, choice);
    if (own.stop.signal.aborted) return;
    own.sent = [];
    own.hasStored ||= choices.some((choice) => choice.upload);
    close.textContent = own.hasStored ? "Done" : "Cancel";
    status.textContent = own.hasStored
      ? "The analysis goes on if you close this."
      : "Nothing was stored.";
    if (own.hasStored) follow(own);
  });
});

dialog.addEventListener("close", async () => {
  const ended = visit;
  visit = newVisit();
  ended.stop.abort();
  list.replaceChildren();
  close.textContent = "Cancel";
  status.textContent = firstStatus;
  refresh();
  try {
    await Promise.all(ended.sent.map((id) => call("DELETE", `${api}/uploads/${id}`)));
  } catch (error) {
    await say(
      `The upload may not have been cancelled. ${error.message} Check the patient's nights.`,
    );
  }
  if (ended.hasStored) location.reload();
});

addEventListener("beforeunload", (event) => visit.sent.length && event.preventDefault());
