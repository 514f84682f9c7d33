// Finding a radio by its number or its name.

const RADIOS_SHOWN = 20;
const RADIOS_EVERY = 3000;

const radios = { rows: null, total: 0, failure: null };

const radioSearch = () => $("#radio-search").value.trim();
const callsForHelp = (radio) => [...radio.alerts, ...radio.emergencies];
const radioName = (radio) => radio.name ?? radioOf(radio);

const loadRadios = coalesced(async () => {
  const q = radioSearch();
  const asked = q && get(`radios?${new URLSearchParams({ q, limit: RADIOS_SHOWN })}`);
  const { body, total, error } = q ? await asked.catch((error) => ({ error })) : {};
  if (q !== radioSearch()) return;
  Object.assign(radios, { rows: body ?? null, total, failure: error && explain(error) });
  showRadios();
}, 200);

function radioState(radio) {
  const alerts = callsForHelp(radio).map((alert) => [
    badge("bad", { emergency: "Emergency", "imminent-peril": "Imminent peril" }[alert.kind] ?? "Alert"),
    aside(alert.group ? `on ${shortName(alert.group, alert)}` : `to ${shortName(alert.to, alert)}`),
  ]);
  const quiet = alerts.length === 0 && !radio.blocked;
  return [alerts, radio.blocked && badge("warn", "Blocked"), quiet && h("span.quiet", {}, "No alert")];
}

function radioRow(radio) {
  const ago = (time) => [age(time), " ago"];
  const affiliation = (each) => h("div", {}, briefly(each.group, radio), aside(talkgroupOf(each)));
  return {
    key: `${radio.adapter} ${radio.unit}`,
    name: radioName(radio),
    tone: callsForHelp(radio).length > 0 && "bad",
    cells: [
      [
        radio.configured ? identity(radio.user, radio) : h("b", {}, "Not in the configuration"),
        aside(radioOf(radio), radio.org),
        aliasState(radio),
      ],
      radio.heard
        ? [
            h("span", { title: radio.heard }, ago(radio.heard)),
            aside(radio.group && `on ${shortName(radio.group, radio)}`, talkgroupOf(radio)),
          ]
        : h("span.quiet", {}, "Not heard"),
      radio.affiliated.length ? radio.affiliated.map(affiliation) : h("span.quiet", {}, "Not affiliated"),
      placeOf(radio),
      radioState(radio),
    ],
    buttons: [radioReportButton(radio), aliasButton(radio), blockOrUnblockButton(radio)],
  };
}

function showRadios() {
  const { rows, total, failure } = radios;
  const nothing = rows ? "No radio matches." : radioSearch() && "Searching…";
  showTable("radios", {
    columns: ["Radio", "Last heard", "Affiliated", "Position", "State"],
    rows: rows ?? [],
    describe: radioRow,
    empty: failure
      ? badge("warn", `The radios cannot be read: ${failure}`)
      : nothing || "Type a radio's number, or part of its name.",
    tally: rows && (total > rows.length ? `The best ${rows.length} of ${total.toLocaleString("en")}` : total),
  });
}

$("#radio-search").addEventListener("input", loadRadios);
// A radio that is heard makes no event.
setInterval(() => radioSearch() && isCurrent() && !document.hidden && loadRadios(), RADIOS_EVERY);
