// Requests to the service. Paths are relative, so that the page also works behind a proxy's prefix.

const READ_PATIENCE = 10_000;
const ACTION_PATIENCE = 120_000;
const TOKEN_KEY = "iwf-token";

class Refusal extends Error {
  constructor(status, body) {
    super(body?.error ?? `the service answered ${status}`);
    Object.assign(this, { status, body });
  }
}

let token = remembered((storage) => storage.getItem(TOKEN_KEY));

function remembered(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null; // Where storage is forbidden, the token lasts as long as the page.
  }
}

function keepToken(value) {
  token = value;
  remembered((storage) => (value ? storage.setItem(TOKEN_KEY, value) : storage.removeItem(TOKEN_KEY)));
}

async function request(path, { headers, ...options }) {
  const response = await fetch(`api/v1/${path}`, {
    ...options,
    headers: { ...headers, ...(token && { Authorization: `Bearer ${token}` }) },
    cache: "no-store",
    redirect: "error",
  });
  markRehearsal(response.headers.has("IWF-Rehearsal"));
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => null));
  return response;
}

/** Only the query of a link is used, so that no answer can send the token elsewhere. */
const queryOf = (link) => new URL(link, location.href).search;

/** `as` is "json" or "text". */
async function get(path, as = "json") {
  const response = await request(path, { signal: AbortSignal.timeout(READ_PATIENCE) });
  const next = /<([^>]*)>;\s*rel="next"/.exec(response.headers.get("Link") ?? "");
  const total = Number(response.headers.get("X-Total-Count"));
  return { body: await response[as](), next: next && queryOf(next[1]), total };
}

async function post(path, body) {
  const response = await request(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(ACTION_PATIENCE),
  });
  return response.json();
}

function explain(error) {
  if (error instanceof Refusal) return error.message;
  return error.name === "TimeoutError" ? "it has stopped answering" : "it cannot be reached";
}

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Runs `work` on demand, one run at a time. Slow work rests longer, to spare a busy service. */
function coalesced(work, rest) {
  let isRunning = false;
  let isWanted = false;
  return async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isWanted) {
        isWanted = false;
        const start = performance.now();
        await work();
        await pause(Math.max(rest, Math.min(4 * (performance.now() - start), 2000)));
      }
    } finally {
      isRunning = false;
    }
  };
}
