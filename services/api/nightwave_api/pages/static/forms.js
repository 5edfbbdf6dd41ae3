// A form with data-api="METHOD /path" is sent to that REST route, and the page then reloads.
//   data-body     JSON to which the fields are added
//   data-empty    "null": empty fields are sent as null, and not left out
//   data-confirm  a question to ask first
//   data-say      a message to show afterwards; data-show names a key of the answer to show with it
//   data-result   the id of a dialog to show afterwards, in which data-fill="KEY" shows that key of
//                 the answer, data-if="KEY" is hidden without it, and a button's data-copy="KEY" copies it
//   data-save     a file name under which to save the answer
//   data-then     where to go instead; {KEY} is that key of the answer, and "next" is the page first asked for
// A checkbox is sent as true or false, and a field with data-instant as a time in UTC.
// A refused form gets the event "refused", with the error as its detail.

import { Cancelled, call } from "./api.js";

function valuesOf(form) {
  const values = JSON.parse(form.dataset.body ?? "{}");
  for (const input of form.querySelectorAll("[name]:enabled")) {
    const { name, type, value, checked } = input;
    if (type === "checkbox") values[name] = checked;
    else if (type === "radio" && !checked) continue;
    else if (value === "") values[name] = form.dataset.empty ? null : undefined;
    else if (type === "number") values[name] = Number(value);
    else if ("instant" in input.dataset) values[name] = new Date(value).toISOString();
    else values[name] = value;
  }
  return values;
}

/** A request that has been sent cannot be taken back, so Cancel is not offered until its answer. */
function offerCancel(form, offered) {
  const dialog = form.closest("dialog");
  dialog?.setAttribute("closedby", offered ? "closerequest" : "none");
  dialog?.querySelectorAll("[data-close]").forEach((button) => (button.disabled = !offered));
}

function showUntilClosed(dialog) {
  dialog.showModal();
  return new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
}

/** Shows a message, and resolves when it has been closed. */
export function say(text, secret = "") {
  const dialog = document.getElementById("answer");
  dialog.querySelector("p").textContent = text;
  dialog.querySelector("output").textContent = secret;
  return showUntilClosed(dialog);
}

const asText = (value) => [value].flat().join("\n");

/** Shows an answer in a dialog, as data-result describes, and resolves when it has been closed. */
function showResult(dialog, answer) {
  for (const place of dialog.querySelectorAll("[data-fill]")) {
    const value = answer[place.dataset.fill];
    if (value) place[place.matches("img") ? "src" : "textContent"] = asText(value);
  }
  for (const part of dialog.querySelectorAll("[data-if]")) part.hidden = !answer[part.dataset.if];
  for (const button of dialog.querySelectorAll("[data-copy]")) {
    // Browsers offer the clipboard only over HTTPS and on localhost.
    button.hidden ||= !navigator.clipboard;
    button.onclick = async () => {
      await navigator.clipboard.writeText(asText(answer[button.dataset.copy]));
      button.textContent = "Copied";
    };
  }
  return showUntilClosed(dialog);
}

function save(name, answer) {
  const href = URL.createObjectURL(new Blob([JSON.stringify(answer, null, 2)]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

function goOn(then, answer) {
  const wanted = then === "next" ? (new URLSearchParams(location.search).get("next") ?? "/") : then;
  const target = new URL(
    wanted?.replace(/\{(\w+)\}/g, (_, key) => answer?.[key]) ?? location.href,
    location.href,
  );
  if (target.origin !== location.origin) return location.assign("/");
  if (target.pathname + target.search !== location.pathname + location.search) {
    return location.assign(target);
  }
  // Going to the same address with a fragment would only scroll.
  history.replaceState(null, "", target);
  location.reload();
}

export function clearErrors(form) {
  form.querySelectorAll(".field-error").forEach((note) => note.remove());
  form.querySelectorAll('.error[role="alert"]').forEach((place) => (place.hidden = true));
  form.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
}

const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!]$/.test(text) ? "" : ".");

/** Puts each refused field's message beside it, and whatever is left under the form. */
export function showError(form, error) {
  const left = error.errors?.length ? [] : [error.message];
  for (const { field, message } of error.errors ?? []) {
    const input = form.querySelector(`label [name="${CSS.escape(field)}"]`);
    if (!input?.checkVisibility()) {
      left.push(field === "body" ? message : `${field.replaceAll("_", " ")}: ${message}`);
      continue;
    }
    const note = Object.assign(document.createElement("span"), { className: "error field-error" });
    note.textContent = sentence(message);
    input.closest("label").append(note);
    input.setAttribute("aria-invalid", "true");
  }
  form.querySelector("[aria-invalid]")?.focus();
  if (!left.length) return;
  const text = left.map(sentence).join(" ");
  const place = form.querySelector('.error[role="alert"]');
  if (place) Object.assign(place, { hidden: false, textContent: text });
  else say(text);
}

async function finish(form, answer) {
  const options = form.dataset;
  form.closest("dialog")?.close();
  if (options.save) save(options.save, answer);
  if (options.say) await say(options.say, answer?.[options.show]);
  if (options.result) await showResult(document.getElementById(options.result), answer);
  // A form in that dialog may have opened a further one, and goes on by itself.
  if (!document.querySelector("dialog[open]")) goOn(options.then, answer);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const button = event.submitter ?? form.querySelector('button:not([type="button"])');
  const label = button.textContent;
  Object.assign(button, { disabled: true, textContent: `${label}…` });
  clearErrors(form);
  offerCancel(form, false);
  try {
    const [method, path] = form.dataset.api.split(" ");
    await finish(form, await call(method, path, valuesOf(form)));
  } catch (error) {
    Object.assign(button, { disabled: false, textContent: label });
    const isHandled = !form.dispatchEvent(
      new CustomEvent("refused", { detail: error, cancelable: true }),
    );
    if (!isHandled && !(error instanceof Cancelled)) showError(form, error);
  } finally {
    offerCancel(form, true);
  }
});

document.addEventListener("click", ({ target }) =>
  target.closest("[data-close]")?.closest("dialog").close(),
);

// However a dialog is closed, what was typed in it is not there the next time.
document.addEventListener(
  "close",
  ({ target }) => {
    for (const form of target.querySelectorAll("form")) {
      clearErrors(form);
      form.reset();
    }
  },
  { capture: true },
);
