// Calls to the REST API, as the signed-in browser.

const csrfToken = document.querySelector('meta[name="csrf-token"]')?.content ?? "";

export function signInAgain() {
  location.assign(`/login?${new URLSearchParams({ next: location.pathname })}`);
}

/** `body` is a File or becomes JSON. Throws an Error whose message is fit to show. */
export async function call(method, path, body) {
  const isFile = body instanceof File;
  let response;
  try {
    response = await fetch(`/api/v1${path}`, {
      method,
      headers: {
        "X-CSRF-Token": csrfToken,
        "Content-Type": isFile ? "application/octet-stream" : "application/json",
      },
      body: isFile ? body : JSON.stringify(body),
    });
  } catch {
    throw new Error("The server cannot be reached. Check the connection and try again.");
  }
  const answer = await response.json().catch(() => null);
  if (response.ok) return answer;
  throw new Error(answer?.detail ?? `The server answered ${response.status}.`);
}
