// Calls to the server. Every one ends: with its answer, or with a Refusal that says why not.

const PATIENCE_MS = 120_000;

export class Refusal extends Error {
  constructor(message, reason = "", status = 0) {
    super(message);
    this.reason = reason;
    this.status = status;
  }

  static of(status, text) {
    try {
      const { message, reason } = JSON.parse(text);
      return new Refusal(message, reason, status);
    } catch {
      return new Refusal(
        `Something between here and Stook answered with error ${status}.`,
        "",
        status,
      );
    }
  }

  static unreachable() {
    return new Refusal(
      "The server does not answer. Check that it is running, and try again.",
      "",
      503,
    );
  }
}

export function address(parts, query = {}) {
  const path = `/api/${parts.map(encodeURIComponent).join("/")}`;
  const search = new URLSearchParams(query).toString();
  return search ? `${path}?${search}` : path;
}

export async function respond(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw Refusal.of(response.status, await response.text());
  return response;
}

export async function call(method, path, body, headers = {}) {
  try {
    const response = await respond(path, {
      method,
      headers: { "Content-Type": "application/json", ...headers },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    return response.status === 204 ? null : await response.json();
  } catch (error) {
    throw error instanceof Refusal ? error : Refusal.unreachable();
  }
}

export const get = (parts, query) => call("GET", address(parts, query));

export const post = (parts, body) => call("POST", address(parts), body);

let lastTry = null;

// A second try after a lost answer has the first one's id, and so makes no second analysis.
export async function submit(submission) {
  const content = JSON.stringify(submission);
  if (lastTry?.content !== content) {
    lastTry = { content, id: crypto.getRandomValues(new Uint32Array(4)).join("-") };
  }
  const analysis = await post(["analyses"], { ...submission, request_id: lastTry.id });
  lastTry = null;
  return analysis;
}

// Only XMLHttpRequest tells how much of a body has been sent.
export function upload(file, signal, onProgress) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const request = new XMLHttpRequest();
    request.open("POST", address(["uploads"]));
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = (event) => onProgress(event.loaded);
    request.onload = () => {
      if (request.status === 200) resolve(JSON.parse(request.responseText));
      else reject(Refusal.of(request.status, request.responseText));
    };
    request.onerror = () => {
      reject(
        new Refusal("It was not sent: the server does not answer, or it is not a readable file."),
      );
    };
    request.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}
