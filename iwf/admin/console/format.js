// How names, times and states are written.

const MARKS = { bad: "▲", warn: "◆", good: "✓", active: "●", idle: "○", lost: "▲" };

const twoDigits = (number) => String(number).padStart(2, "0");
const counted = (count, one, many = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
const joined = (...parts) => parts.filter(isPresent).join(" · ");
/** An ID or an address at its start keeps its small letter. */
const sentence = (text) =>
  text && text.replace(/^\p{Ll}(?=[\p{L}'-]*[:,.]?( |$))/u, (first) => first.toUpperCase()).replace(/(?<![.!?])$/, ".");
const bare = (id) => id.replace(/^sips?:/, "");
const userPart = (id) => bare(id).replace(/@[^@]*$/, "");

/** For each of the live lists, the names in it by ID. */
const namesIn = new Map();

function learnNames(source, rows) {
  const own = (row) => (row.talkgroups && row.name ? [[row.id, row.name]] : []);
  namesIn.set(source, new Map(rows.flatMap((row) => [...Object.entries(row.names ?? {}), ...own(row)])));
}

/** The name that `row` has for a user or group; without a row, the one that any live list has. */
function knownName(id, row) {
  if (row) return Object.hasOwn(row.names, id) ? row.names[id] : undefined;
  return [...namesIn.values()].find((names) => names.has(id))?.get(id);
}

const shortName = (id, row) => knownName(id, row) ?? userPart(id);

/** A name with its ID below; or the ID alone, with its domain set back. */
function identity(id, row) {
  if (!id) return null;
  const name = knownName(id, row);
  if (name) return [h("bdi", {}, h("b", {}, name)), h("small", {}, h("bdi", {}, bare(id)))];
  const user = userPart(id);
  return h("bdi", {}, h("b", {}, user), h("wbr", {}), h("span.quiet", {}, bare(id).slice(user.length)));
}

/** Like "E1 Capt. O'Brien on FIRE TAC 1". Python's `who_and_where` says the same. */
function whoAndWhere(row) {
  const who = row.user ? shortName(row.user, row) : isPresent(row.unit) && `unit ${unitOf(row)}`;
  const where = row.group ? shortName(row.group, row) : talkgroupOf(row);
  if (where) return who ? `${who} on ${where}` : where;
  return who && row.to ? `${who} to ${shortName(row.to, row)}` : who || "";
}

const briefly = (id, row) => id && h("bdi", { title: id }, shortName(id, row));
const aside = (...parts) => parts.some(isPresent) && h("small", {}, joined(...parts));
const mark = (tone) => h("span.mark", { "aria-hidden": "true" }, MARKS[tone]);

/** Every state has a shape and words as well as a colour. */
const badge = (tone, ...text) => h(`span.badge.${tone}`, {}, mark(tone), h("span", {}, text));

const banner = (tone, headline, ...rest) =>
  h(`div.banner.${tone}`, { key: headline }, mark(tone), h("div", {}, h("b", {}, headline), " ", rest));

const place = (row) => isPresent(row.lat) && `${row.lat.toFixed(5)}, ${row.lon.toFixed(5)}`;
const unitOf = (row) => row.shown_unit ?? row.unit;
const radioOf = (row) => isPresent(row.unit) && `unit ${unitOf(row)} on ${row.adapter}`;
const talkgroupOf = (row) => isPresent(row.talkgroup) && `talkgroup ${row.shown_talkgroup ?? row.talkgroup}`;

function timeOfDay(time) {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(twoDigits).join(":");
}

function dayOf(time) {
  const date = new Date(time);
  return [date.getFullYear(), date.getMonth() + 1, date.getDate()].map(twoDigits).join("-");
}

function zoneName() {
  const parts = new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts(serverNow());
  return parts.find((part) => part.type === "timeZoneName").value;
}

/** In the browser's time zone, with the date unless it is today. */
const when = (time) => (dayOf(time) === dayOf(serverNow()) ? "" : `${dayOf(time)} `) + timeOfDay(time);
const moment = (iso) => h("time", { datetime: iso, title: iso }, when(iso));

function elapsed(iso) {
  const seconds = Math.max(0, Math.floor((serverNow() - Date.parse(iso)) / 1000));
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days}d ${twoDigits(hours % 24)}h`;
  if (hours) return `${hours}h ${twoDigits(minutes % 60)}m`;
  return minutes ? `${minutes}m ${twoDigits(seconds % 60)}s` : `${seconds}s`;
}

const age = (iso) => h("span.age", { "data-since": iso }, elapsed(iso));

function advanceAges() {
  for (const element of document.querySelectorAll(".age")) show(element, elapsed(element.dataset.since));
}

/** The 2 of "MEG 2: in-progress". */
const stateNumber = (state) => Number(/\d/.exec(state ?? "1")[0]);
