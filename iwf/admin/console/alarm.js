// The calls for help that nobody has acknowledged, and the bar that stays in view until somebody does.

const STAMPS_A_REQUEST = 150;
const SILENCED_FOR = 60_000; // Against the repeats of a turned-away alarm, as with an acknowledgement.
const HELP_KINDS = { emergency: "Emergency", "imminent-peril": "Imminent peril", "turned-away": "Alarm turned away" };

const alarm = {
  silenced: new Map(), // By stamp, when this tab alone stopped sounding for it.
  failure: null,
  isSending: false,
};

/** The latest first. */
function unacknowledged() {
  const others = [...state.emergencies, ...state.undelivered.filter((row) => row.kind === "turned-away")];
  return newestFirst([...standingAlerts(), ...others].filter((row) => !row.acknowledged));
}

const isSilenced = (row) => newness(row) < alarm.silenced.get(row.stamp) + SILENCED_FOR;
const sounding = () => unacknowledged().filter((row) => !isSilenced(row));
const unacknowledgedCount = (rows) => counted(rows.length, "call for help", "calls for help");
const soundingName = (row) =>
  `${HELP_KINDS[row.kind] ?? "Alert"}: ${whoAndWhere(row) || "an unknown radio"}${row.overdue ? ", not delivered" : ""}`;

const acknowledgement = (row) =>
  row?.stamp &&
  (row.acknowledged
    ? h("small", { title: `Acknowledged at ${when(row.acknowledged)}` }, `seen by ${row.acknowledged_by}`)
    : h("small.new", {}, "not acknowledged"));

async function acknowledge(rows) {
  if (alarm.isSending) return;
  Object.assign(alarm, { isSending: true, failure: null });
  render();
  const stamps = rows.map((row) => row.stamp);
  while (stamps.length && !alarm.failure) {
    await post("acknowledge", { stamps: stamps.splice(0, STAMPS_A_REQUEST) }).catch((error) => {
      // What has ended or changed meanwhile shows by itself.
      if (error.status !== 404) alarm.failure = sentence(explain(error));
    });
  }
  alarm.isSending = false;
  render();
}

function silenceHere(rows) {
  alarm.silenced = new Map(rows.map((row) => [row.stamp, Math.max(serverNow(), newness(row))]));
  render();
}

function showAlarm() {
  const [rows, loud] = [unacknowledged(), sounding()];
  soundAlarm(loud.length > 0);
  showOnDesktop(loud);
  if (rows.length === 0) alarm.silenced.clear();
  const forget = () => {
    alarm.failure = null;
    render();
  };
  show(
    $("#alarm"),
    isMuted() &&
      banner("warn", "The browser has muted the alarm.", h("button", {}, "Turn the sound on")),
    alarm.failure &&
      banner("bad", "The acknowledgement may not be stored.", alarm.failure, " ", h("button", { onclick: forget }, "Hide")),
    rows.length > 0 && alarmBar(rows, loud),
  );
}

function alarmBar(rows, loud) {
  const mayAcknowledge = isOperator() && isCurrent();
  const more = rows.length > 2 && `and ${(rows.length - 2).toLocaleString("en")} more`;
  const label = rows.length > 1 ? "Acknowledge all" : "Acknowledge";
  return h(
    "div.sounding",
    { key: "bar" },
    mark("bad"),
    h(
      "p",
      {},
      h("b", {}, unacknowledgedCount(rows), h("span.wide", {}, " not acknowledged")),
      h("span", {}, joined(...rows.slice(0, 2).map(soundingName), more)),
    ),
    (!mayAcknowledge || alarm.failure || alarm.isSending) &&
      (loud.length > 0
        ? h("button", { key: "silence", onclick: () => silenceHere(rows) }, "Silence here")
        : h("span", { key: "silenced" }, "Silenced here")),
    mayAcknowledge &&
      h("button", { key: "acknowledge", "aria-disabled": alarm.isSending && "true", onclick: () => acknowledge(rows) }, label),
  );
}
