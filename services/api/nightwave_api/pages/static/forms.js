// A form with data-api="METHOD /path" is sent to that REST route, and the page then reloads.
//   data-body     JSON to which the fields are added
//   data-empty    "null": empty fields are sent as null, and not left out
//   data-confirm  a question to ask first
//   data-say      a message to show afterwards; data-show names a key of the answer to show with it
//   data-save     a file name under which to save the answer
//   data-then     where to go instead; {id} is the answer's, and "next" is the page first asked for

import { call } from "./api.js";

function valuesOf(form) {
  const values = JSON.parse(form.dataset.body ?? "{}");
  for (const input of form.querySelectorAll("[name]")) {
    if (input.type === "file") values[input.name] = input.files[0];
    else if (input.value === "") values[input.name] = form.dataset.empty ? null : undefined;
    else if (input.type === "number") values[input.name] = Number(input.value);
    else if ("instant" in input.dataset) values[input.name] = new Date(input.value).toISOString();
    else values[input.name] = input.value;
  }
  return values;
}

function send(form) {
  const [method, path] = form.dataset.api.split(" ");
  const { file, ...values } = valuesOf(form);
  if (!file) return call(method, path, values);
  const given = Object.entries({ ...values, filename: file.name }).filter(([, value]) => value);
  return call(method, `${path}?${new URLSearchParams(given)}`, file);
}

function say(text, secret = "") {
  const dialog = document.getElementById("answer");
  dialog.querySelector("p").textContent = text;
  dialog.querySelector("output").textContent = secret;
  dialog.showModal();
  return new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
}

function save(name, answer) {
  const href = URL.createObjectURL(new Blob([JSON.stringify(answer, null, 2)]));
  Object.assign(document.createElement("a"), { href, download: name }).click();
}

function goOn(then, answer) {
  const wanted = then === "next" ? new URLSearchParams(location.search).get("next") ?? "/" : then;
  const target = new URL(wanted?.replace("{id}", answer?.id) ?? location.href, location.href);
  if (target.origin !== location.origin) return location.assign("/");
  if (target.pathname + target.search !== location.pathname + location.search) {
    return location.assign(target);
  }
  // Going to the same address with a fragment would only scroll.
  history.replaceState(null, "", target);
  location.reload();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  const options = form.dataset;
  if (!options.api) return;
  event.preventDefault();
  if (options.confirm && !confirm(options.confirm)) return;
  const button = form.querySelector("button");
  const label = button.textContent;
  Object.assign(button, { disabled: true, textContent: `${label}…` });
  try {
    const answer = await send(form);
    form.closest("dialog")?.close();
    if (options.save) save(options.save, answer);
    if (options.say) await say(options.say, answer?.[options.show]);
    goOn(options.then, answer);
  } catch (error) {
    const place = form.querySelector(".error");
    if (place) Object.assign(place, { hidden: false, textContent: error.message });
    else say(error.message);
    Object.assign(button, { disabled: false, textContent: label });
  }
});
