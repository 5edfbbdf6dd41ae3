// The pages before signing in: asking for the second step, and reading a one-time link's secret.

import { call } from "./api.js";

const secret = location.hash.slice(1);

const secondStep = document.getElementById("second-step");
secondStep?.form.addEventListener("refused", (event) => {
  if (event.detail.code !== "code_required") return;
  event.preventDefault();
  Object.assign(secondStep, { hidden: false, disabled: false });
  secondStep.form.elements.code.focus();
});

const invitationCode = document.getElementById("invitation-code");
if (invitationCode && secret) {
  invitationCode.value = secret;
  invitationCode.form.elements.email.focus();
}

async function openPasswordLink(place) {
  try {
    const { email } = await call("POST", "/auth/password-link/account", { token: secret });
    const { elements } = place.querySelector("form");
    elements.token.value = secret;
    document.getElementById("link-account").value = email;
    place.hidden = false;
    elements.password.focus();
  } catch (error) {
    const dead = document.getElementById("dead-link");
    dead.hidden = false;
    dead.querySelector(".notice").textContent =
      error.status === 422
        ? "This link is not complete. Open it again from your mail."
        : error.message;
  }
}

const passwordLink = document.getElementById("password-link");
if (passwordLink) openPasswordLink(passwordLink);

// A second link that is opened in this tab differs only in its fragment, which loads nothing.
addEventListener("hashchange", () => location.hash !== "#main" && location.reload());
