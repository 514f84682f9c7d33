// The event stream. A browser opens at most six connections to a host, so its tabs share one stream: the
// oldest passes its events on, and the others close theirs.

const STREAM_SILENCE = 12_000; // Three missed pings.
const RELAY_SILENCE = 7000; // The other tab may be frozen.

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
      const older = await ownEvents(connection, heard);
      connection.signal.throwIfAborted();
      // Something may have happened between the two streams.
      received("changed", JSON.stringify({ lists: SOURCES }));
      await relayedEvents(connection, older, heard);
      connection.signal.throwIfAborted();
    }
  } finally {
    clearTimeout(watchdog);
    otherTabs.onmessage = null;
  }
}

/** Returns, once an older tab has a stream, when that was opened. EventSource cannot send a token. */
async function ownEvents(connection, received) {
  const [opened, stream] = [Date.now() + Math.random(), new AbortController()];
  const close = () => stream.abort(connection.signal.reason);
  let [isFlowing, older] = [false, null];
  const leave = () => isFlowing && otherTabs.postMessage({ opened, hasEnded: true });
  otherTabs.onmessage = ({ data }) => {
    if (data.isFlowing && data.opened < opened) {
      older = data.opened;
      stream.abort();
    } else if (isFlowing && data.opened > opened) {
      otherTabs.postMessage({ opened, isFlowing });
    }
  };
  connection.signal.addEventListener("abort", close);
  addEventListener("pagehide", leave);
  otherTabs.postMessage({ opened });
  try {
    for await (const event of eventsOf(await request("events", { signal: stream.signal }))) {
      // The first only says to read every list.
      otherTabs.postMessage({ opened, isFlowing: true, event: isFlowing && event });
      isFlowing = true;
      received(...event);
    }
    throw new Error("the stream ended");
  } catch (error) {
    if (older) return older;
    leave();
    throw error;
  } finally {
    connection.signal.removeEventListener("abort", close);
    removeEventListener("pagehide", leave);
  }
}

/** Each as its kind and its data. That the history has grown is all that is needed of it. */
async function* eventsOf(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (unread + chunk.value).split("\n\n");
    unread = blocks.pop();
    const events = blocks.map((block) => [/^event: ?(.*)/m, /^data: ?(.*)/m].map((field) => field.exec(block)?.[1]));
    yield* events.filter(([kind]) => kind !== "history");
    if (events.some(([kind]) => kind === "history")) yield ["history"];
  }
}

/** Returns once the stream that was `opened` then is no longer passed on. */
function relayedEvents(connection, opened, received) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(silence);
      connection.signal.removeEventListener("abort", end);
      resolve();
    };
    let silence = setTimeout(end, RELAY_SILENCE);
    connection.signal.addEventListener("abort", end);
    otherTabs.onmessage = ({ data }) => {
      if (data.isFlowing && data.opened < opened) end();
      if (data.opened !== opened) return;
      if (data.hasEnded) end();
      if (!data.event) return;
      clearTimeout(silence);
      silence = setTimeout(end, RELAY_SILENCE);
      received(...data.event);
    };
  });
}
