// Keeps a copy of the service's state, and knows whether that copy can be trusted.

const LISTS = ["alerts", "emergencies", "undelivered", "groups", "patches", "calls", "peers", "adapters", "receivers", "blocked"];
const SOURCES = ["service", "allGroups", ...LISTS];
// There may be thousands of groups, so a new talker costs only the active ones.
const PATHS = { groups: "groups?only=active", allGroups: "groups" };
const ALL_GROUPS_EVERY = 30000;
const QUIET = { emergency: false, imminent_peril: false, fallback: false, call: null, talker: null, talker_unit: null, shown_talker_unit: null };
const RECONNECT_AFTER = 1500;

const state = { service: null, allGroups: [], ...Object.fromEntries(LISTS.map((name) => [name, []])) };

function everyGroup() {
  const quiet = state.allGroups.map((group) => ({ ...group, ...QUIET }));
  return [...new Map([...quiet, ...state.groups].map((group) => [group.id, group])).values()];
}

const link = {
  connection: null,
  unread: new Set(SOURCES), // Not yet read over this connection.
  absent: new Set(), // Not there to be read: the node is starting, or is a standby.
  failure: null,
  heardAt: null,
  clockOffset: Date.now() - performance.now(),
};

/** The browser's own clock may be wrong, and an alert's age must not be. */
const serverNow = () => performance.now() + link.clockOffset;
const isConnected = () => link.unread.size === 0;
const isCurrent = () => isConnected() && link.absent.size === 0;

async function read(name) {
  const connection = link.connection;
  const answer = await get(PATHS[name] ?? name).catch((error) => ({ error }));
  if (connection.signal.aborted) return;
  if (answer.error?.status === 503 && name !== "service") {
    link.absent.add(name);
  } else if (answer.error) {
    connection.abort(answer.error);
    return;
  } else {
    state[name] = answer.body;
    if (Array.isArray(answer.body)) learnNames(name, answer.body);
    link.absent.delete(name);
    if (name === "service") link.clockOffset = Date.parse(answer.body.now) - performance.now();
  }
  link.unread.delete(name);
  if (isConnected()) Object.assign(link, { failure: null, heardAt: serverNow() });
  render();
}

const refresh = Object.fromEntries(SOURCES.map((name) => [name, coalesced(() => read(name), 150)]));
const refreshQuietGroups = coalesced(refresh.allGroups, ALL_GROUPS_EVERY);

function listsChanged(names) {
  for (const name of names) refresh[name]?.();
  // A new connection and a reload name every list.
  if (LISTS.every((name) => names.includes(name))) refresh.allGroups();
  else if (names.includes("groups")) refreshQuietGroups();
}

function eventReceived(kind, data) {
  if (kind === "changed") listsChanged(JSON.parse(data).lists);
  // The clock drifts, and counters move, without an event.
  if (kind === "ping") for (const name of ["service", "adapters", ...link.absent]) refresh[name]();
  if (kind === "history") {
    historyGrew();
    loadTrack();
  }
}

/** Returns when the service wants a token that we do not have. */
async function follow() {
  for (;;) {
    const connection = (link.connection = new AbortController());
    await readEvents(connection, eventReceived).catch((error) => connection.abort(error));
    link.unread = new Set(SOURCES);
    if ([401, 431].includes(connection.signal.reason.status)) return;
    link.failure = explain(connection.signal.reason);
    render();
    await pause(RECONNECT_AFTER);
  }
}
