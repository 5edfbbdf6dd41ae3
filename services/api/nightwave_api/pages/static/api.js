// Calls to the REST API, as the signed-in browser.

const csrfToken = document.querySelector('meta[name="csrf-token"]')?.content ?? "";

/** A refusal or a failure. Its message is fit to show, and `errors` names the refused fields. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem?.detail ?? `The server answered ${status}.`);
    Object.assign(this, {
      status,
      errors: problem?.errors ?? [],
      code: problem?.code,
      question: problem?.question,
    });
  }
}

/** The user stopped the request, or said no to a question. Nothing was changed. */
export class Cancelled extends Error {
  constructor() {
    super("Cancelled. Nothing was changed.");
  }
}

export function signInAgain() {
  location.assign(`/login?${new URLSearchParams({ next: location.pathname + location.search })}`);
}

// XMLHttpRequest, because fetch cannot tell how much of a file has been sent.
function send(method, path, body, confirmed, { signal, onProgress }) {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(new Cancelled());
    const isFile = body instanceof Blob;
    const request = new XMLHttpRequest();
    request.open(method, `/api/v1${path}`);
    request.responseType = "json";
    request.setRequestHeader(
      "Content-Type",
      isFile ? "application/octet-stream" : "application/json",
    );
    request.setRequestHeader("X-CSRF-Token", csrfToken);
    request.setRequestHeader("X-Ask-First", "yes");
    if (confirmed.length) request.setRequestHeader("X-Confirmed", confirmed.join(","));
    if (onProgress) request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    signal?.addEventListener("abort", () => request.abort());
    request.onabort = () => reject(new Cancelled());
    request.onerror = () =>
      reject(
        new ApiError(0, {
          detail: "The server cannot be reached. Check the connection and try again.",
        }),
      );
    request.onload = () =>
      request.status < 400
        ? resolve(request.response)
        : reject(new ApiError(request.status, request.response));
    request.send(isFile ? body : JSON.stringify(body));
  });
}

/**
 * Resolves to the answer, or throws ApiError or Cancelled. `body` is a File or becomes JSON.
 * If the server has a question, the user is asked, and the request is repeated as confirmed.
 * Options: `signal` aborts it, `onProgress` gets the share of the body that is sent, and
 * `confirmed` lists the keys of questions that the page has already asked.
 */
export async function call(method, path, body, options = {}) {
  const confirmed = [...(options.confirmed ?? [])];
  for (;;) {
    try {
      return await send(method, path, body, confirmed, options);
    } catch (error) {
      if (!error.question || confirmed.includes(error.question)) throw error;
      if (!confirm(error.message)) throw new Cancelled();
      confirmed.push(error.question);
    }
  }
}
