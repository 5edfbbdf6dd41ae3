// What every page has: forms, dialogs, the choice of theme, and being installable.

import { call } from "./api.js";
import "./forms.js";

async function findPatients(input) {
  const search = input.value;
  const page = await call("GET", `/patients?${new URLSearchParams({ search })}`);
  if (search !== input.value) return;
  const describe = (each) =>
    [each.name, each.birth_date, each.record_number].filter(Boolean).join(" · ");
  // Nobody is chosen by default: a slip would put nights in the wrong person's record.
  const options = page.items.map((each) => new Option(describe(each), each.id));
  input.form.elements.patient_id.replaceChildren(new Option("Choose…", ""), ...options);
}

document.addEventListener("click", ({ target }) => {
  const dialog = document.getElementById(target.closest("[data-open]")?.dataset.open);
  dialog?.showModal();
  dialog?.querySelectorAll("[data-find-patient]").forEach(findPatients);
});

document.addEventListener("input", ({ target }) => {
  if ("findPatient" in target.dataset) findPatients(target);
});

const theme = document.getElementById("theme");
if (theme) {
  theme.value = document.documentElement.dataset.theme;
  theme.addEventListener("change", () => {
    localStorage.setItem("theme", theme.value);
    document.documentElement.dataset.theme = theme.value;
  });
}

// Browsers offer it only over HTTPS and on localhost; the pages work without.
navigator.serviceWorker?.register("/service-worker.js").catch(() => {});
