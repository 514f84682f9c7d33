// What an operator can do.

const isOperator = () => state.service?.you.role === "operator";

function actionButton(label, name, question) {
  if (!isOperator()) return null;
  const button = rowButton(label, name, () => isCurrent() && ask({ verb: label, ...question() }));
  button.classList.add("action");
  if (!isCurrent()) button.setAttribute("aria-disabled", "true");
  return button;
}

async function perform(list, id, action, body, done) {
  const { note } = await post(`${list}/${encodeURIComponent(id)}/${action}`, body);
  return ["good", done, sentence(note)];
}

const asSeen = (group) => (group ? `?stamp=${group.stamp}` : "");

const factsOf = (row) => ({
  Who: identity(row.user),
  Radio: radioOf(row),
  Organisation: row.org,
  Group: identity(row.group) ?? talkgroupOf(row),
  To: identity(row.to),
  Position: place(row),
  Since: moment(row.since),
});

const cancelAlertButton = (alert) =>
  actionButton("Cancel alert", alertName(alert), () => {
    const group = groupOf(alert);
    // The same user's next alert has the same ID.
    const stands = () => standingAlerts().some((each) => each.id === alert.id && each.since === alert.since);
    return {
      title: `Cancel the alert by ${whoAndWhere(alert)}?`,
      facts: factsOf(alert),
      consequence: alert.group
        ? "Both sides are told that the alert is over. It is recorded under your name."
        : "The alert ends, and with it this user's emergency in the call. It is recorded under your name.",
      option: group?.emergency && [
        `Also end the emergency in ${shortName(group.id)}`,
        [othersInEmergency(group, alert), restartWarning(group, alert)].map((text) => text && h("small", {}, text)),
      ],
      keep: "Keep the alert",
      isAsShown: () => stands() && !($("#confirm-option input").checked && hasWorsened(group)),
      canForce: Boolean(alert.to || group?.peer),
      run: (end_emergency, forced) =>
        perform(
          "alerts",
          alert.id,
          `cancel${asSeen(group)}`,
          { end_emergency, ...forced },
          "The alert is cancelled.",
        ),
    };
  });

const callerName = (row) => (row.name || !isPresent(row.unit) ? shortName(row.user, row) : `${shortName(row.user, row)} (unit ${unitOf(row)})`);

/** Those in the group's emergency or peril. Radios that share a user are told apart by their units. */
function callersIn(group) {
  const rows = state.emergencies.filter((row) => row.group === group.id && row.kind === kindOf(group));
  const known = new Set(rows.map((row) => row.user));
  const others = (group.emergency ? group.in_emergency : group.in_peril).filter((user) => !known.has(user));
  return [...rows, ...others.map((user) => ({ user, names: group.names }))];
}

function othersInEmergency(group, alert) {
  const others = callersIn(group).filter((row) => row.user !== alert.user || (row.unit ?? alert.unit) !== alert.unit);
  return others.length > 0 && `That ends it for ${some(others, 10, callerName)} too.`;
}

/** A radio in alert is in the emergency state (TS 24.379 G.1), so its next call is an emergency call. */
function restartWarning(group, cancelled) {
  const alerts = standingAlerts().filter((alert) => alert.group === group.id && alert.id !== cancelled?.id);
  return (
    alerts.length > 0 &&
    `Still in alert: ${some(alerts, 10, callerName)}. A radio in alert starts an emergency again when it next talks.`
  );
}

/** Whether somebody has called for help in the group since it looked like this. */
function hasWorsened(group) {
  const now = groupOf({ group: group.id });
  return ["in_emergency", "in_peril"].some((list) => now?.[list].some((user) => !group[list].includes(user)));
}

const endEmergencyButton = (group) =>
  actionButton(group.emergency ? "End emergency" : "End peril", `Group ${shortName(group.id)}`, () => ({
    title: `End the ${groupTrouble(group).toLowerCase()} in ${shortName(group.id)}?`,
    facts: {
      Group: identity(group.id),
      [group.emergency ? "In emergency" : "In peril"]: some(callersIn(group), 10, callerName),
    },
    warning: restartWarning(group),
    consequence:
      `The group returns to normal priority on both sides${patchedTo(group.id) ? ", and so do those patched to it" : ""}. ` +
      "It is recorded under your name.",
    keep: "Keep it",
    isAsShown: () => {
      const now = groupOf({ group: group.id });
      return (
        now?.emergency === group.emergency &&
        now.imminent_peril === group.imminent_peril &&
        !hasWorsened(group)
      );
    },
    canForce: Boolean(group.peer),
    run: (_, forced) =>
      perform(
        "groups",
        group.id,
        `end-emergency${asSeen(group)}`,
        { ...forced },
        `The ${groupTrouble(group).toLowerCase()} has ended.`,
      ),
  }));

/** The service refuses to end a call for help that is still ringing. */
const endCallButton = (call) =>
  !(call.kind === "private" && !call.answered && isEmergencyCall(call)) &&
  actionButton("End call", callName(call), () => ({
    title: isEmergencyCall(call) ? "End this emergency call?" : "End this call?",
    facts: {
      Group: identity(call.group),
      Caller: identity(call.caller),
      Called: identity(call.callee),
      Since: moment(call.since),
    },
    consequence: "Whoever is talking is cut off. It is recorded under your name.",
    keep: "Keep the call",
    isAsShown: () =>
      state.calls.some((each) => each.id === call.id && isEmergencyCall(each) <= isEmergencyCall(call)),
    run: () => perform("calls", call.id, "end", {}, "The call has ended."),
  }));

const dismissButton = (row) =>
  actionButton("Dismiss", undeliveredName(row), () => ({
    title: "Dismiss this alarm?",
    facts: { ...factsOf(row), Repeated: row.count > 1 && [`${row.count} times, last at `, moment(row.latest)], Why: sentence(row.reason) },
    consequence:
      "It leaves this list and stays in the history. Nobody is told: make sure that someone has answered it.",
    keep: "Keep the alarm",
    isAsShown: () => state.undelivered.some((each) => each.id === row.id && each.count === row.count),
    run: () => perform("undelivered", row.id, `dismiss?count=${row.count}`, {}, "The alarm is dismissed."),
  }));

const testPageButton = ({ name, type }) =>
  actionButton("Send a test", `${type} ${name}`, () => ({
    title: `Send a test to ${name}?`,
    consequence: "Whoever is behind it gets a message that says it is a test. It is recorded under your name.",
    keep: "Not now",
    run: () => perform("receivers", name, "test", {}, `The ${type} has taken the test.`),
  }));

const reloadButton = () =>
  actionButton("Reload", "the configuration", () => ({
    title: "Reload the configuration?",
    consequence:
      "The service reads its file again. Calls and alerts are kept, and a file with faults changes nothing.",
    keep: "Not now",
    run: async () => {
      const { changed, needs_restart, warnings, failed_to_start } = await post("reload", {});
      const changes = changed.length ? `Changed: ${changed.join(", ")}.` : "Nothing has changed.";
      const advice = warnings.length > 0 && bullets(warnings);
      const reasons = sentence(failed_to_start.join("; "));
      if (reasons) return ["bad", "Reloaded, but an adapter is down.", `${changes} ${reasons}`, advice];
      if (needs_restart.length === 0) return ["good", "Reloaded.", changes, advice];
      return ["warn", "Reloaded in part.", `${changes} A restart is needed for ${needs_restart.join(", ")}.`, advice];
    },
  }));
