// Who needs help, and whether the other side knows.

const isEmergencyCall = (call) => stateNumber(call.priority_state) !== 1;

/** With those that were refused: that radio is still in emergency, and nobody else knows. */
function standingAlerts() {
  const undelivered = state.undelivered.filter((row) => row.kind === "alert");
  return [...new Map([...undelivered, ...state.alerts].map((alert) => [alert.id, alert])).values()];
}

/** Each has a `key`, a `name`, and a `describe` that gives the rest of its row. */
function emergencies() {
  const groups = state.groups.filter((group) => group.emergency || group.imminent_peril);
  groups.sort((a, b) => b.emergency - a.emergency);
  const calls = state.calls.filter((call) => call.kind === "private" && isEmergencyCall(call));
  const shown = new Set(groups.flatMap(requestsIn));
  const unconfirmed = state.emergencies.filter((row) => row.group && !shown.has(row));
  return [
    ...unconfirmed.map(requestedEmergency),
    ...groups.map(groupEmergency),
    ...calls.map(callEmergency),
    ...newestFirst(standingAlerts()).map(alertEmergency),
  ];
}

const requestsIn = (group) =>
  state.emergencies.filter(
    (row) => row.group === group.id && row.kind === (group.emergency ? "emergency" : "imminent-peril"),
  );

function groupOf(row) {
  const isItsGroup = (group) => group.id === row.group;
  const known = state.groups.find(isItsGroup);
  const quiet = !known && state.allGroups.find(isItsGroup);
  return known ?? (quiet && { ...quiet, ...QUIET });
}
const duration = (since) => since && [h("b", {}, age(since)), h("small", {}, "since ", moment(since))];

const alertName = (alert) => `Alert by ${whoAndWhere(alert)}`;

const alertEmergency = (alert) => ({
  key: `alert ${alert.id}`,
  name: alertName(alert),
  describe: () => ({
    tone: "bad",
    ladder: alert.ladder,
    cells: [
      [badge("bad", "Alert"), h("small", { title: alert.state }, alert.state.split(":")[0])],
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

/** Of several users' emergencies, the one that is furthest from a dispatcher, and then the latest. */
function leastDelivered(rows) {
  const trouble = (row) => 2 * row.overdue + (row.delivery !== "accepted");
  return newestFirst(rows).sort((a, b) => trouble(b) - trouble(a))[0];
}

const groupTrouble = (group) => (group.emergency ? "Group emergency" : "Imminent peril");

const talkgroupsOf = (group) =>
  Object.entries({ ...group.talkgroups, ...group.shown_talkgroups }).map(([adapter, number]) => `${number} on ${adapter}`);

function some(users, most = 3) {
  const rest = users.length > most ? ` and ${users.length - most} more` : "";
  return users.slice(0, most).map((user) => shortName(user)).join(", ") + rest;
}

function priorityProgress(priorityState, row) {
  if (stateNumber(priorityState) === 3 && !row?.overdue) return badge("warn", "Being ended");
  return row ? delivery(row) : badge("warn", "Not confirmed yet");
}

const placeOf = (row) => (row && place(row)) || h("span.quiet", {}, "No position");

function requestedEmergency(row) {
  const what = row.kind === "emergency" ? "Group emergency" : "Imminent peril";
  return {
    key: `requested ${row.id}`,
    name: `${what} by ${whoAndWhere(row)}`,
    describe: () => ({
      tone: "bad",
      ladder: row.ladder,
      cells: [
        [badge("bad", what), aside(row.delivery !== "accepted" && "unconfirmed")],
        [identity(row.user), aside(row.org, radioOf(row))],
        [h("b", {}, briefly(row.group)), aside(talkgroupOf(row))],
        placeOf(row),
        duration(row.since),
        delivery(row),
      ],
    }),
  };
}

function groupEmergency(group) {
  const tone = group.emergency ? "bad" : "warn";
  const priorityState = group.emergency ? group.emergency_state : group.imminent_peril_state;
  const row = leastDelivered(requestsIn(group));
  return {
    key: `${groupTrouble(group)} ${group.id}`,
    name: `${groupTrouble(group)} in ${shortName(group.id)}`,
    describe: () => ({
      tone,
      ladder: group.ladder,
      cells: [
        [
          badge(tone, groupTrouble(group)),
          aside(priorityState.split(":")[0], group.emergency && group.imminent_peril && "and imminent peril"),
        ],
        [
          h("b", {}, some(group.emergency ? group.in_emergency : (group.in_peril ?? []))),
          aside(row && radioOf(row), group.talker && `${shortName(group.talker)} is talking`),
        ],
        [
          h("b", {}, briefly(group.id)),
          aside(...talkgroupsOf(group).map((talkgroup) => `talkgroup ${talkgroup}`)),
        ],
        placeOf(row),
        duration(group.emergency_since),
        priorityProgress(priorityState, row),
      ],
      buttons: endEmergencyButton(group),
    }),
  };
}

function callEmergency(call) {
  const parties = [call.caller, call.callee];
  const row = leastDelivered(state.emergencies.filter((each) => parties.includes(each.user) && parties.includes(each.to)));
  return {
    key: `call ${call.id}`,
    name: `Emergency call from ${shortName(call.caller)} to ${shortName(call.callee)}`,
    describe: () => ({
      tone: "bad",
      ladder: call.ladder,
      cells: [
        [badge("bad", "Emergency call"), aside(call.priority_state.split(":")[0])],
        [identity(call.caller), aside(row?.user === call.caller && radioOf(row))],
        [h("b", {}, briefly(call.callee)), aside("private")],
        placeOf(row),
        duration(call.since),
        call.answered || row?.overdue ? priorityProgress(call.priority_state, row) : badge("bad", "Not answered yet"),
      ],
      buttons: endCallButton(call),
    }),
  };
}

function showEmergencies(all) {
  const unmapped = state.undelivered.filter((row) => row.kind === "turned-away").length;
  $("#emergencies").classList.toggle("raised", all.length > 0);
  show(
    $("#emergencies-title"),
    all.length ? [mark("bad"), counted(all.length, "emergency", "emergencies")] : "Emergencies",
  );
  showTable("emergencies", {
    columns: ["What", "Who", "Where", "Position", "For", "Other side"],
    rows: all,
    describe: (each) => ({ ...each, ...each.describe() }),
    limit: 200,
    empty: unmapped ? "No alert or emergency stands." : badge("good", "No emergencies"),
    tally:
      unmapped > 0 &&
      h("a", { href: "#undelivered-title" }, badge("warn", `${counted(unmapped, "alarm")} turned away`)),
  });
}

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
