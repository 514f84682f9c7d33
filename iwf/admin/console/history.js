// The searchable history. Its first page is live; older ones hold still.

const HISTORY_PAGE = 20;
const FOR_THE_LADDER = ["call", "since", "times", "message_id"];
const TROUBLE =
  /turned-away|blocked-attempt|overdue|retrying|shortage|link-down|fallback-(?!ended)|worker-lost|recordings-removed|key-missing|failed|refused|denied|peril-started|message-kept|burst-/;

const past = {
  trail: [], // The query of each page after the first, up to the one that is shown.
  rows: null,
  next: null,
  failure: null,
  isBehind: false,
};

function historyQuery() {
  const q = $("#history-search").value.trim();
  return past.trail.at(-1) ?? `?${new URLSearchParams({ limit: HISTORY_PAGE, ...(q && { q }) })}`;
}

const loadHistory = coalesced(async () => {
  const query = historyQuery();
  const { body, next, error } = await get(`history${query}`).catch((error) => ({ error }));
  if (query !== historyQuery()) return;
  Object.assign(past, { rows: body ?? [], next, failure: error && explain(error), isBehind: false });
  showHistory();
}, 300);

const historyGrew = coalesced(async () => {
  await pause(200); // An entry is announced before it is stored.
  if (past.trail.length) return;
  // Rows stay where they are while somebody is about to open one.
  past.isBehind = $("#history .rows").matches(":hover, :focus-within") && past.rows?.length > 0;
  if (past.isBehind) showHistory();
  else await loadHistory();
}, 1000);

function turnTo(trail) {
  Object.assign(past, { trail, next: null });
  loadHistory();
}

function eventLabel(event) {
  if (/(alert-raised|emergency-started)$/.test(event)) return badge("bad", event);
  return TROUBLE.test(event) ? badge("warn", event) : event;
}

function historyRow(entry) {
  const { message, ...detail } = entry.detail;
  const about = { ...detail, ...entry };
  const named = (name, value) =>
    entry[`shown_${name}`] ?? [value].flat().map((each) => knownName(each, entry) ?? each).join(", ");
  const isRecord = (value) => [value].flat().some((each) => typeof each === "object");
  const facts = Object.entries(detail).filter(
    ([name, value]) => isPresent(value) && value.length !== 0 && !FOR_THE_LADDER.includes(name),
  );
  const written = ([name, value]) =>
    value === true ? name : `${name} ${isRecord(value) ? JSON.stringify(value) : named(name, value)}`;
  return {
    key: entry.id,
    name: joined(entry.event, whoAndWhere(about), when(entry.at)),
    ladder: entry.ladder,
    buttons: entryReportButton(entry),
    cells: [
      moment(entry.at),
      eventLabel(entry.event),
      briefly(entry.user, entry),
      briefly(entry.group, entry),
      [
        entry.actor && entry.actor !== entry.user && ["by ", h("b", {}, briefly(entry.actor, entry)), " "],
        h("span.quiet", {}, joined(...facts.map(written))),
        message && h("details.kept", {}, h("summary", {}, "Whole message"), h("pre", {}, message)),
      ],
    ],
  };
}

function showHistory() {
  const nothing = $("#history-search").value.trim() ? "Nothing matches." : "Nothing has happened yet.";
  const unreadable = past.failure && badge("warn", `The history cannot be read: ${past.failure}`);
  showTable("history", {
    columns: ["Time", "Event", "User", "Group", "Detail"],
    rows: past.rows ?? [],
    describe: historyRow,
    empty: unreadable || (past.rows ? nothing : "Loading…"),
    tally: past.isBehind && "Paused while you are in the list",
  });
  // Not `disabled`, which would take the focus away at the last page.
  const pageButton = (label, isPossible, trail) =>
    h(
      "button",
      { key: label, "aria-disabled": !isPossible && "true", onclick: () => isPossible && turnTo(trail) },
      label,
    );
  show(
    $("#history-pages"),
    h("span", {}, `Page ${past.trail.length + 1}`),
    pageButton("Newest", past.trail.length > 0 || past.isBehind || Boolean(past.failure), []),
    pageButton("Newer", past.trail.length > 0, past.trail.slice(0, -1)),
    pageButton("Older", Boolean(past.next), [...past.trail, past.next]),
  );
}

$("#history-search").addEventListener("input", () => turnTo([]));
for (const leaving of ["pointerleave", "focusout"]) {
  $("#history .rows").addEventListener(leaving, () => past.isBehind && setTimeout(historyGrew));
}
