// The base station's public API, and the operator's token.

const TOKEN_KEY = "mlcf-token";
const PATIENCE_MS = 15_000;

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }

  /** The base station or its store is away, or a proxy says so. */
  get isOutage() {
    return this.status === 0 || this.status >= 502;
  }

  /** The base station works, and has refused this one request. */
  get isRefusal() {
    return this.status >= 400 && this.status < 500 && !this.needsToken;
  }
}

export const token = {
  get: () => sessionStorage.getItem(TOKEN_KEY),
  set: (value) => sessionStorage.setItem(TOKEN_KEY, value),
  forget: () => sessionStorage.removeItem(TOKEN_KEY),
};

/** `path` is a list of segments under /v1. `body` is a document, or a file to upload. */
export async function request(method, path, { body, query = {} } = {}) {
  const url = new URL(`v1/${path.map(encodeURIComponent).join("/")}`, document.baseURI);
  url.search = new URLSearchParams(query);
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const content =
    body instanceof Blob ? { body } : { body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE_MS) };
  let response;
  try {
    response = await fetch(url, { method, headers, cache: "no-store", ...content });
    if (response.ok) return await response.json();
  } catch {
    throw new ApiError(0, "the base station does not answer");
  }
  const problem = await response.json().catch(() => null);
  throw new ApiError(response.status, problem?.detail ?? `the answer was HTTP ${response.status}`);
}

export const get = (...path) => request("GET", path);
