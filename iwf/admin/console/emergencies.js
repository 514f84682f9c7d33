// Who needs help, and whether the other side knows.

const isEmergencyCall = (call) => stateNumber(call.priority_state) !== 1;

/** With those that were refused: that radio is still in emergency, and nobody else knows. */
function standingAlerts() {
  const undelivered = state.undelivered.filter((row) => row.kind === "alert");
  return [...new Map([...undelivered, ...state.alerts].map((alert) => [alert.id, alert])).values()];
}

/** Each has a `key`, a `name`, the service's `row`, and a `describe` that gives the rest of its line. */
function emergencies() {
  const requests = newestFirst(state.emergencies);
  const requested = new Set(requests.map((row) => `${row.kind} ${row.group}`));
  const groups = state.groups.filter((group) => kindOf(group) && !requested.has(`${kindOf(group)} ${group.id}`));
  const calls = state.calls.filter(
    (call) => call.kind === "private" && isEmergencyCall(call) && !requests.some((row) => isBetween(call, row)),
  );
  const inGroup = (row) => groupEmergency(row, groupOf(row));
  return [
    ...requests.filter((row) => row.group && row.kind === "emergency").map(inGroup),
    ...groups.map((group) => groupEmergency(unrequested(group), group)),
    ...requests.filter((row) => !row.group).map((row) => callEmergency(row, state.calls.find((call) => isBetween(call, row)))),
    ...calls.map((call) => callEmergency({ ...call, user: call.caller, to: call.callee }, call)),
    ...requests.filter((row) => row.group && row.kind !== "emergency").map(inGroup),
    ...newestFirst(standingAlerts()).map(alertEmergency),
  ];
}

const kindOf = (group) => (group.emergency ? "emergency" : group.imminent_peril && "imminent-peril");
const isBetween = (call, row) => [row.user, row.to].every((user) => user && [call.caller, call.callee].includes(user));

/** A group's state of which no user's request is on record. */
const unrequested = (group) => ({
  id: `${kindOf(group)} ${group.id}`,
  kind: kindOf(group),
  group: group.id,
  since: group.emergency_since,
  ladder: group.ladder,
  names: group.name ? { [group.id]: group.name } : {},
});

function groupOf(row) {
  const isItsGroup = (group) => group.id === row.group;
  const known = state.groups.find(isItsGroup);
  const quiet = !known && state.allGroups.find(isItsGroup);
  return known ?? (quiet && { ...quiet, ...QUIET });
}
const duration = (since) => since && [h("b", {}, age(since)), h("small", {}, "since ", moment(since))];

const stateNote = (name) => name && h("span.state", { title: name }, name.split(":")[0]);

const alertName = (alert) => `Alert by ${whoAndWhere(alert)}`;

const alertEmergency = (alert) => ({
  key: `alert ${alert.id}`,
  name: alertName(alert),
  row: alert,
  describe: () => ({
    tone: "bad",
    ladder: alert.ladder,
    cells: [
      [badge("bad", "Alert"), stateNote(alert.state), acknowledgement(alert)],
      [identity(alert.user), aside(alert.org, radioOf(alert), alert.alias && `as ${shortName(alert.alias)}`)],
      [h("b", {}, briefly(alert.group ?? alert.to)), aside(alert.group ? talkgroupOf(alert) : "private")],
      placeOf(alert),
      duration(alert.since),
      delivery(alert),
    ],
    buttons: cancelAlertButton(alert),
  }),
});

/** What the service has on record, and nothing that is inferred here. */
function delivery(row) {
  const said = (tone, text, ...details) => [badge(tone, text), aside(...details)];
  const uncarried = row.not_carried.length > 0 && `cannot be carried to ${row.not_carried.join(", ")}`;
  if (row.delivery === "refused") return said("bad", "Not delivered: refused", row.reason);
  if (row.delivery === "not-carried") return said("warn", "Radios only", row.reason);
  if (row.overdue) return said("bad", "Not delivered: overdue", row.reason, "still trying");
  if (row.delivery === "pending") return said("bad", "Not delivered yet", row.reason ?? "still trying");
  if (row.state && stateNumber(row.state) === 4) return said("warn", "Being cancelled", "waiting for confirmation");
  if (row.delivery === "doubtful") return said("warn", "In doubt", "it may have been cleared there");
  const to = `to ${some(row.told)}`;
  if (row.untold) return said("warn", `${counted(row.untold, "member")} not told`, `delivered ${to}`, uncarried);
  return said("good", "Delivered", to, uncarried);
}

const groupTrouble = (group) => (group.emergency ? "Group emergency" : "Imminent peril");

const talkgroupsOf = (group) =>
  Object.entries({ ...group.talkgroups, ...group.shown_talkgroups }).map(([adapter, number]) => `${number} on ${adapter}`);

function some(users, most = 3, nameOf = shortName) {
  const rest = users.length > most ? ` and ${users.length - most} more` : "";
  return users.slice(0, most).map((user) => nameOf(user)).join(", ") + rest;
}

function priorityProgress(priorityState, row) {
  if (stateNumber(priorityState) === 3 && !row.overdue) return badge("warn", "Being ended");
  return row.delivery ? delivery(row) : badge("warn", "Not confirmed yet");
}

/** Each user who is in a group's emergency or imminent peril has a line, from the first request on. */
function groupEmergency(row, group) {
  const isEmergency = row.kind === "emergency";
  const what = isEmergency ? "Group emergency" : "Imminent peril";
  const stands = isEmergency ? group?.emergency : group?.imminent_peril;
  const priorityState = stands && (isEmergency ? group.emergency_state : group.imminent_peril_state);
  const tone = isEmergency || row.delivery !== "accepted" ? "bad" : "warn";
  return {
    key: `group ${row.id}`,
    name: `${what} ${row.user ? "by" : "in"} ${whoAndWhere(row)}`,
    row,
    describe: () => ({
      tone,
      ladder: row.ladder,
      cells: [
        [badge(tone, what), aside(!stands && row.delivery !== "accepted" && "unconfirmed"), acknowledgement(row)],
        [identity(row.user), aside(row.org, radioOf(row))],
        [
          h("b", {}, briefly(row.group)),
          aside(talkgroupOf(row), group?.talker && `${shortName(group.talker)} is talking`),
        ],
        placeOf(row),
        duration(row.since),
        stands ? priorityProgress(priorityState, row) : delivery(row),
      ],
      buttons: stands && kindOf(group) === row.kind && endEmergencyButton(group),
    }),
  };
}

function callEmergency(row, call) {
  const isRinging = call && !call.answered && !row.overdue;
  return {
    key: `call ${row.id}`,
    name: `Emergency call from ${whoAndWhere(row)}`,
    row,
    describe: () => ({
      tone: "bad",
      ladder: (call ?? row).ladder,
      cells: [
        [badge("bad", "Emergency call"), acknowledgement(row)],
        [identity(row.user), aside(row.org, radioOf(row))],
        [h("b", {}, briefly(row.to)), aside("private")],
        placeOf(row),
        duration(row.since),
        isRinging ? badge("bad", "Not answered yet") : priorityProgress(call?.priority_state, row),
      ],
      buttons: call && endCallButton(call),
    }),
  };
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
const needsSomebody = (row) => 2 * (row.delivery !== "accepted") + !row.acknowledged;

const EMERGENCY_ORDERS = {
  kind: () => 0,
  newest: (a, b) => newness(b) - newness(a),
  oldest: (a, b) => newness(a) - newness(b),
  undelivered: (a, b) => needsSomebody(b) - needsSomebody(a),
  name: (a, b) => byName(whoAndWhere(a), whoAndWhere(b)),
};

const emergencyFields = ({ name, row }) => [
  ...[row.user, row.group, row.to].flatMap((id) => (id ? [shortName(id, row), bare(id)] : [])),
  ...[name, row.org, row.alias, unitOf(row), radioOf(row), talkgroupOf(row)],
];

function showEmergencies(all) {
  const unmapped = state.undelivered.filter((row) => row.kind === "turned-away").length;
  const [typed, order] = [$("#emergency-search").value.trim(), $("#emergency-order").value];
  const sorted = [...all].sort((a, b) => EMERGENCY_ORDERS[order](a.row, b.row));
  const rows = matching(sorted, typed, emergencyFields);
  $("#emergencies").classList.toggle("raised", all.length > 0);
  $("#emergency-tools").hidden = all.length === 0 && !typed;
  show(
    $("#emergencies-title"),
    all.length ? [mark("bad"), counted(all.length, "emergency", "emergencies")] : "Emergencies",
  );
  const none = unmapped ? "No alert or emergency stands." : badge("good", "No emergencies");
  showTable("emergencies", {
    columns: ["What", "Who", "Where", "Position", "For", "Other side"],
    rows,
    keyOf: (each) => each.key,
    view: `${order} ${typed}`,
    describe: (each) => ({ ...each, ...each.describe() }),
    limit: 200,
    empty: all.length ? "None of them matches." : none,
    tally: [
      rows.length < all.length && h("b", {}, `The search hides ${all.length - rows.length}`),
      unmapped > 0 &&
        h("a", { href: "#undelivered-title" }, badge("warn", `${counted(unmapped, "alarm")} turned away`)),
    ],
  });
}

for (const tool of ["#emergency-search", "#emergency-order"]) $(tool).addEventListener("input", () => render());

let announced = new Map();

function announceChanges(all) {
  const turnedAway = state.undelivered.filter((row) => row.kind === "turned-away");
  const now = new Map([
    ...all.map((each) => [each.key, each.name]),
    ...turnedAway.map((row) => [row.id, undeliveredName(row)]),
  ]);
  const tell = (news, these, others) => {
    const names = [...these].filter(([key]) => !others.has(key)).map(([, name]) => name);
    if (names.length)
      announce(
        `${news}: ${names.slice(0, 3).join("; ")}${names.length > 3 ? `; and ${names.length - 3} more` : ""}.`,
      );
  };
  tell("New", now, announced);
  tell("No longer listed", announced, now);
  announced = now;
}
