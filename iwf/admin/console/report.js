// Exporting the incident of a radio, a user or a group.

const BEFORE_AN_ENTRY = 600_000;
const CALLS_FOR_HELP = /(alert-raised|emergency-started|peril-started|turned-away)$/;

let reportSubject = null;

const browserZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;
const asLocalInput = (time) => new Date(time - new Date(time).getTimezoneOffset() * 60_000).toISOString().slice(0, 16);

const reportButton = (name, subject, since) => rowButton("Report", name, () => openReport(name, subject, since));

const radioReportButton = (radio) => reportButton(radioName(radio), { unit: radio.unit, adapter: radio.adapter });

/** For the entry with which a call for help begins. */
function entryReportButton(entry) {
  const { unit, adapter } = entry.detail;
  const user = entry.user ?? entry.actor;
  if (!CALLS_FOR_HELP.test(entry.event) || !(isPresent(unit) || user)) return null;
  const subject = isPresent(unit) ? { unit, adapter } : { user };
  return reportButton(whoAndWhere({ ...entry.detail, ...entry }), subject, Date.parse(entry.at) - BEFORE_AN_ENTRY);
}

function openReport(name, subject, since) {
  reportSubject = subject;
  show($("#report-title"), `Incident report: ${name}`);
  show($("#report-zone"), [...new Set([browserZone(), "UTC"])].map((zone) => h("option", {}, zone)));
  $("#report-since").value = since ? asLocalInput(since) : "";
  $("#report-until").value = "";
  const speech = isOperator()
    ? "It includes the recorded speech, and is recorded under your name."
    : "It has no speech, because only an operator may listen.";
  show($("#report-speech"), state.service.recording ? speech : "It has no speech, because recording is off.");
  show($("#report-outcome"));
  showDialog($("#report"));
}

async function downloadReport() {
  const subject = reportSubject;
  const time = (input) => input.value && new Date(input.value).toISOString();
  const period = { since: time($("#report-since")), until: time($("#report-until")) };
  const asked = Object.entries({ ...subject, ...period, time_zone: $("#report-zone").value });
  const say = (...outcome) => subject === reportSubject && show($("#report-outcome"), banner(...outcome));
  say("idle", "Working…", "With much speech this takes up to a minute.");
  try {
    const query = new URLSearchParams(asked.filter(([, value]) => isPresent(value)));
    const response = await request(`incident?${query}`, { signal: AbortSignal.timeout(ACTION_PATIENCE) });
    const download = /filename="([\w.-]+)"/.exec(response.headers.get("Content-Disposition"))?.[1] ?? "incident.zip";
    const href = URL.createObjectURL(await response.blob());
    h("a", { href, download }).click();
    setTimeout(() => URL.revokeObjectURL(href), ACTION_PATIENCE);
    say("good", "Downloaded.", `Unpack ${download}, and open report.html.`);
  } catch (error) {
    say("bad", "There is no report.", sentence(explain(error)));
  }
}

$("#report-close").onclick = () => $("#report").close();
$("#report-download").onclick = coalesced(downloadReport, 0);
