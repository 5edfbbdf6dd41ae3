// Importing patients: the server reads the spreadsheet, and the ticked rows of its preview are enrolled.

import { call } from "./api.js";
import { clearErrors, say, showError } from "./forms.js";

const form = document.getElementById("import");
const preview = document.getElementById("preview");
const enrol = document.getElementById("enrol");
const { file, date_order: dateOrder, responsible_id: responsible } = form.elements;
// The month in words, so that a date that was read the wrong way round stands out.
const dates = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });

// Each row's checkbox, with its patient.
let choices = new Map();
let reading = new AbortController();

const patients = (count) => `${count} ${count === 1 ? "patient" : "patients"}`;
const chosen = () => [...choices].filter(([box]) => box.checked).map(([, patient]) => patient);

function count() {
  enrol.textContent = `Enrol ${patients(chosen().length)}`;
  enrol.disabled = !chosen().length;
}

function tableRow({ line, name, patient, problem, duplicate_of: duplicate }) {
  const row = document.getElementById("row").content.firstElementChild.cloneNode(true);
  const box = row.querySelector("input");
  Object.assign(box, { disabled: !patient, checked: Boolean(patient) && !duplicate });
  choices.set(box, patient);
  row.querySelector("span").textContent = name || "No name";
  const texts = [
    line,
    patient?.birth_date && dates.format(new Date(patient.birth_date)),
    patient?.record_number,
    patient?.sex,
    patient?.time_zone,
    problem ?? (duplicate && `May be a duplicate of ${duplicate}.`),
  ];
  row.querySelectorAll("td").forEach((cell, at) => (cell.textContent = texts[at] ?? ""));
  row.lastElementChild.classList.add(problem ? "error" : "doubt");
  return row;
}

function remarks(answer) {
  const unreadable = answer.rows.filter((row) => row.problem).length;
  return [
    answer.needs_date_order &&
      "Some dates could be read either way. Choose above what 04/05/1970 means.",
    unreadable &&
      `${unreadable} of ${answer.rows.length} cannot be enrolled as the file stands; each says why.`,
    `Columns read: ${Object.values(answer.columns).join(", ")}.`,
    answer.ignored_columns.length && `Columns not used: ${answer.ignored_columns.join(", ")}.`,
    ...answer.warnings,
  ]
    .filter(Boolean)
    .map((textContent) => Object.assign(document.createElement("li"), { textContent }));
}

async function read() {
  reading.abort();
  reading = new AbortController();
  const { signal } = reading;
  clearErrors(form);
  preview.hidden = true;
  choices = new Map();
  if (!file.files.length) return;
  const query = dateOrder.value ? `?date_order=${dateOrder.value}` : "";
  try {
    const answer = await call("POST", `/patients/import/preview${query}`, file.files[0], {
      signal,
    });
    preview.querySelector("tbody").replaceChildren(...answer.rows.map(tableRow));
    preview.querySelector("ul").replaceChildren(...remarks(answer));
    count();
    preview.hidden = false;
  } catch (error) {
    if (!signal.aborted) showError(form, error);
  }
}

file.addEventListener("change", () => {
  // The order that was chosen for one file says nothing about the next.
  dateOrder.value = "";
  read();
});
dateOrder.addEventListener("change", read);
preview.addEventListener("change", count);

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  enrol.disabled = true;
  const rows = chosen().map((each) => ({ ...each, responsible_id: responsible.value || null }));
  try {
    const { enrolled, already_enrolled: known } = await call("POST", "/patients/import", {
      patients: rows,
    });
    await say(
      `Enrolled ${patients(enrolled.length)}.${known ? ` Left out ${known} already enrolled.` : ""}`,
    );
    location.assign("/worklist");
  } catch (error) {
    showError(form, error);
    count();
  }
});
