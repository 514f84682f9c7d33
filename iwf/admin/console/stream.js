// The event stream. A browser opens at most six connections to a host, so its tabs share one stream: the
// newest passes its events on, and the others close theirs.

const STREAM_SILENCE = 12_000; // Three missed pings.
const RELAY_SILENCE = 5000; // The other tab may be frozen.

const otherTabs = new BroadcastChannel(`iwf events ${location.pathname}`);

/** Follows the events, and throws when they end or stall. */
async function readEvents(connection, received) {
  let watchdog;
  const watch = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => connection.abort(new DOMException("", "TimeoutError")), STREAM_SILENCE);
  };
  const heard = (kind, data) => {
    watch();
    received(kind, data);
  };
  watch();
  try {
    for (;;) {
      await ownEvents(connection, heard);
      // Something may have happened between the two streams.
      received("changed", JSON.stringify({ lists: SOURCES }));
      await relayedEvents(connection, heard);
      connection.signal.throwIfAborted();
    }
  } finally {
    clearTimeout(watchdog);
    otherTabs.onmessage = null;
  }
}

/** Returns once a newer tab has a stream. EventSource cannot send a token. */
async function ownEvents(connection, received) {
  const [opened, superseded] = [Date.now() + Math.random(), new AbortController()];
  const leave = () => otherTabs.postMessage({});
  otherTabs.onmessage = ({ data }) => data.opened > opened && superseded.abort();
  try {
    const response = await request("events", { signal: AbortSignal.any([connection.signal, superseded.signal]) });
    addEventListener("pagehide", leave);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const blocks = (unread + chunk.value).split("\n\n");
      unread = blocks.pop();
      const events = new Map();
      for (const block of blocks) {
        const [kind, data] = [/^event: ?(.*)/m, /^data: ?(.*)/m].map((field) => field.exec(block)?.[1]);
        // That the history has grown is all that is needed of it.
        events.set(kind === "history" ? kind : block, [kind, kind === "history" ? null : data]);
      }
      for (const [kind, data] of events.values()) {
        otherTabs.postMessage({ opened, kind, data });
        received(kind, data);
      }
    }
    throw new Error("the stream ended");
  } catch (error) {
    if (superseded.signal.aborted) return;
    if (!(error instanceof Refusal)) leave();
    throw error;
  } finally {
    removeEventListener("pagehide", leave);
  }
}

/** Returns once no other tab passes events on. */
function relayedEvents(connection, received) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(silence);
      connection.signal.removeEventListener("abort", end);
      resolve();
    };
    let silence = setTimeout(end, RELAY_SILENCE);
    connection.signal.addEventListener("abort", end);
    otherTabs.onmessage = ({ data: { kind, data } }) => {
      if (!kind) return end();
      clearTimeout(silence);
      silence = setTimeout(end, RELAY_SILENCE);
      received(kind, data);
    };
  });
}
