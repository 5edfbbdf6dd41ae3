// A time with data-at shows that moment on the browser's clock. It gets its name, and so is sent,
// only once it is changed: the field would otherwise round a moment that is known more exactly.

for (const input of document.querySelectorAll("[data-at]")) {
  if (input.dataset.at) {
    const moment = new Date(input.dataset.at);
    const shown = new Date(moment - moment.getTimezoneOffset() * 60_000);
    input.defaultValue = shown.toISOString().slice(0, 16);
  }
  input.addEventListener("input", () => (input.name = input.dataset.name));
  input.form.addEventListener("reset", () => input.removeAttribute("name"));
}
