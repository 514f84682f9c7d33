// Groups, calls, peers and adapters, and what could not be delivered.

const talking = (user, unit) => badge("active", briefly(user), isPresent(unit) && ` (${unit})`);
const talkerUnit = (group) => group.shown_talker_unit ?? group.talker_unit;

const MOST_ACTIVE = 50;
const BETWEEN_BURSTS = 10_000;

const lastSpeech = new Map();

/** With the pause after a burst, or the rows would jump with every one. */
function hasSpeech({ id, talker }) {
  if (talker) lastSpeech.set(id, performance.now());
  else if (performance.now() - lastSpeech.get(id) > BETWEEN_BURSTS) lastSpeech.delete(id);
  return lastSpeech.has(id);
}

function showGroups() {
  const typed = $("#group-filter").value.trim();
  const fields = (group) => [
    ...[group.name, userPart(group.id), bare(group.id), group.peer],
    ...[group.talker, group.talker && knownName(group.talker), talkerUnit(group)],
    ...Object.entries({ ...group.talkgroups, ...group.shown_talkgroups }).flat(),
  ];
  const alerts = Map.groupBy(standingAlerts(), (alert) => alert.group);
  const urgency = (group) =>
    16 * group.emergency + 8 * group.imminent_peril + 4 * alerts.has(group.id) + 2 * hasSpeech(group) + Boolean(group.call);
  const all = everyGroup().sort((a, b) => urgency(b) - urgency(a) || byName(a.name ?? bare(a.id), b.name ?? bare(b.id)));
  const groups = matching(all, typed, fields);
  showTable("groups", {
    columns: ["Group", "Talkgroups", "State", "Talker"],
    rows: groups,
    keyOf: (group) => group.id,
    view: typed,
    limit: typed ? 12 : Math.max(12, Math.min(all.filter((group) => urgency(group) > 1).length, MOST_ACTIVE)),
    empty: typed ? "No group matches." : "No groups are configured.",
    tally: (typed ? `${groups.length} of ` : "") + all.length.toLocaleString("en"),
    describe: (group) => ({
      key: group.id,
      name: `Group ${shortName(group.id)}`,
      ladder: group.ladder,
      buttons: reportButton(`Group ${shortName(group.id)}`, { group: group.id }),
      cells: [
        [
          identity(group.id),
          aside(
            group.peer ? `homed at ${group.peer}` : "homed here",
            `${group.affiliated.length} affiliated`,
            patchedTo(group.id),
          ),
        ],
        talkgroupsOf(group).join(", "),
        [groupActivity(group, alerts.get(group.id)), group.fallback && [" ", badge("warn", "Local fallback")]],
        group.talker && talking(group.talker, talkerUnit(group)),
      ],
    }),
  });
}

function groupActivity(group, alerts) {
  if (group.emergency) return badge("bad", "Emergency");
  if (group.imminent_peril) return badge("warn", "Imminent peril");
  if (alerts) return badge("bad", counted(alerts.length, "alert"));
  return group.call ? badge("active", "In a call") : badge("idle", "Idle");
}

const callName = (call) =>
  call.group
    ? `Call in ${shortName(call.group)}`
    : `Call from ${shortName(call.caller)} to ${shortName(call.callee)}`;

function showCalls() {
  const urgency = (call) => 2 * isEmergencyCall(call) + hasSpeech(call);
  const known = new Set([...state.calls, ...state.groups].map((each) => each.id));
  for (const id of lastSpeech.keys()) if (!known.has(id)) lastSpeech.delete(id);
  showTable("calls", {
    columns: ["Call", "Talker", "For"],
    rows: newestFirst(state.calls).sort((a, b) => urgency(b) - urgency(a)),
    keyOf: (call) => call.id,
    limit: Math.max(12, Math.min(state.calls.filter(urgency).length, MOST_ACTIVE)),
    empty: "No calls.",
    tally: state.calls.length,
    describe: (call) => ({
      key: call.id,
      name: callName(call),
      ladder: call.ladder,
      cells: [
        [
          h("b", {}, call.group ? briefly(call.group) : [briefly(call.caller), " → ", briefly(call.callee)]),
          isEmergencyCall(call) && badge("bad", "Emergency"),
          stateNumber(call.imminent_peril_state) !== 1 && badge("warn", "Imminent peril"),
          call.group
            ? aside("group", call.caller && `begun by ${shortName(call.caller)}`)
            : aside("private", !call.answered && "ringing"),
        ],
        call.talker && [talking(call.talker), aside(call.no_audio && `no audio: ${call.no_audio}`)],
        age(call.since),
      ],
      buttons: endCallButton(call),
    }),
  });
}

function upOrDown(up, since) {
  if (up === null) return badge("idle", "Not tried yet");
  return badge(up ? "good" : "bad", up ? "Up" : "Down", since && [" since ", moment(since)]);
}

const registrationLines = ({ registered, pending, failed, failures }) => [
  aside(`${registered} registered`, pending > 0 && `${pending} waiting`),
  failed > 0 ? badge("warn", `${failed} not registered`) : [],
  failures.slice(0, 3).map(({ user, reason }) => aside(user, reason)),
];

function peerRow(peer) {
  const hopLine = ({ address, up, reason }) =>
    peer.hops.length === 1 ? aside(address) : aside(address, up !== null && (up ? "up" : "down"), reason);
  const isDegraded = peer.reachable && peer.hops.some((hop) => hop.up === false);
  return {
    key: `peer ${peer.name}`,
    cells: [
      [h("b", {}, peer.name), h("span.quiet", {}, " MCPTT peer"), peer.hops.map(hopLine)],
      [
        isDegraded ? badge("warn", "A hop is down") : upOrDown(peer.reachable, peer.since),
        aside(peer.reason),
        peer.registrations ? registrationLines(peer.registrations) : [],
      ],
    ],
  };
}

function adapterRow(adapter) {
  const counters = Object.entries({ ...adapter.counters, errors: adapter.errors }).filter(
    ([, count]) => count,
  );
  const isDegraded = adapter.up && adapter.peers.some((peer) => !peer.up);
  return {
    key: `adapter ${adapter.name}`,
    cells: [
      [
        h("b", {}, adapter.name),
        h("span.quiet", {}, ` ${adapter.type} adapter`),
        aside(...counters.map(([name, count]) => `${name}\u00a0${count.toLocaleString("en")}`)),
      ],
      [isDegraded ? badge("warn", "A peer is down") : upOrDown(adapter.up, adapter.since), aside(adapter.reason)],
    ],
  };
}

const adapterPeerRow = (adapter, peer) => ({
  key: `adapter ${adapter.name} ${peer.name}`,
  cells: [
    [h("bdi", {}, h("b", {}, peer.name)), h("span.quiet", {}, ` peer of ${adapter.name}`)],
    [upOrDown(peer.up, peer.since), aside(peer.reason)],
  ],
});

const receiverRow = (receiver) => ({
  key: `receiver ${receiver.name}`,
  cells: [
    [
      h("b", {}, receiver.name),
      h("span.quiet", {}, ` ${receiver.type}`),
      aside(receiver.waiting > 0 && `${receiver.waiting.toLocaleString("en")} waiting`),
    ],
    [upOrDown(receiver.up), aside(receiver.reason)],
  ],
  buttons: testPageButton(receiver),
});

function showLinks() {
  const rowsOf = (adapter) => [adapterRow(adapter), ...adapter.peers.map((peer) => adapterPeerRow(adapter, peer))];
  const rows = [...state.peers.map(peerRow), ...state.adapters.flatMap(rowsOf), ...state.receivers.map(receiverRow)];
  showTable("links", {
    columns: ["Link", "State"],
    rows,
    describe: (row) => row,
    empty: "None are configured.",
    tally: rows.length,
  });
}

const UNDELIVERED_KINDS = {
  alert: "Alert not delivered",
  emergency: "Emergency not delivered",
  "imminent-peril": "Imminent peril not delivered",
  shortage: "No room for a call",
  "turned-away": "Alarm turned away",
  notification: "Member not told",
};

function undeliveredName(row) {
  const kind = UNDELIVERED_KINDS[row.kind] ?? row.kind;
  if (row.kind === "shortage") return `${kind}, ${row.group ? `in ${shortName(row.group)}` : "private"}`;
  return `${kind}, from ${row.user || isPresent(row.unit) ? whoAndWhere(row) : "an unknown radio"}`;
}

function showUndelivered() {
  showTable("undelivered", {
    columns: ["What", "Who", "Where", "Position", "For", "Why"],
    rows: newestFirst(state.undelivered),
    keyOf: (row) => row.id,
    limit: 20,
    empty: "No alarm is unmapped or undelivered.",
    tally: state.undelivered.length,
    describe: (row) => ({
      key: row.id,
      name: undeliveredName(row),
      tone: "warn",
      ladder: row.ladder,
      cells: [
        [
          badge("warn", UNDELIVERED_KINDS[row.kind] ?? row.kind),
          aside(row.count > 1 && `${row.count} times`),
          row.kind === "turned-away" && acknowledgement(row),
        ],
        [identity(row.user) ?? (row.kind !== "shortage" && h("b", {}, "Unknown radio")), aside(row.org, radioOf(row))],
        [
          row.group ? h("b", {}, briefly(row.group)) : !row.to && "No group",
          aside(talkgroupOf(row), row.to && `to ${knownName(row.to) ?? bare(row.to)}`),
        ],
        place(row) && placeOf(row),
        row.latest && row.count > 1
          ? [h("b", {}, age(row.latest)), h("small", {}, "first at ", moment(row.since))]
          : duration(row.since),
        sentence(row.reason),
      ],
      buttons: row.kind === "alert" ? cancelAlertButton(row) : row.dismissable && dismissButton(row),
    }),
  });
}
