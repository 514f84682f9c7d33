// A position: how old it is, the track that led to it, and ways to take it elsewhere.

const OLD_POSITION = 300_000;
const TRACK_ROWS = 1000;
const TRACK_BEFORE = 3_600_000; // Of a radio that is not calling for help.
const METRES_A_DEGREE = 111_195;
const COMPASS = ["north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"];

/** `row` is the one that was opened, and `fixes` its track, oldest first. */
let located = null;

function positionAge(iso) {
  if (!iso) return h("small", {}, "time not known");
  const isOld = serverNow() - Date.parse(iso) > OLD_POSITION;
  return h(isOld ? "small.old" : "small", { title: iso }, "reported ", age(iso), " ago");
}

function placeOf(row) {
  if (!row || !place(row)) return h("span.quiet", {}, "No position");
  const label = `Position of ${whoAndWhere(row)}: ${place(row)}`;
  const button = h("button.place", { key: "place", "aria-label": label, onclick: () => openPosition(row) }, place(row));
  return [button, positionAge(row.located)];
}

/** The row as it is now. One that has ended keeps its last position. */
function locatedNow() {
  const same = (each) => (located.row.id ? each.id === located.row.id : radioId(each) === radioId(located.row));
  const rows = located.row.id ? [...state.alerts, ...state.emergencies, ...state.undelivered] : (radios.rows ?? []);
  return rows.find((each) => same(each) && place(each));
}

function openPosition(row) {
  located = { row, fixes: null, isWhole: true, failure: null };
  show($("#position-title"), `Position of ${whoAndWhere(row) || "an unknown radio"}`);
  show($("#position-copied"));
  showDialog($("#position"));
  showPosition();
  loadTrack();
}

const loadTrack = coalesced(async () => {
  const opened = located;
  if (!$("#position").open) return;
  const { row } = opened;
  const isRadio = isPresent(row.unit);
  const query = new URLSearchParams({
    ...(isRadio ? { adapter: row.adapter, unit: row.unit } : { user: row.user }),
    // The entry that begins a call for help may be a moment older than its record.
    since: new Date(row.since ? Date.parse(row.since) - 1000 : serverNow() - TRACK_BEFORE).toISOString(),
    limit: TRACK_ROWS,
  });
  const { body, next, error } = await get(`history?${query}`).catch((error) => ({ error }));
  const isItsOwn = ({ user, detail }) =>
    isRadio ? String(detail.unit) === String(row.unit) && detail.adapter === row.adapter : user === row.user;
  // The entries about delivery only repeat an earlier position.
  const isReport = (entry) => place(entry.detail) && !entry.event.startsWith("help-");
  const fixes = body?.filter((entry) => isReport(entry) && isItsOwn(entry)).map(({ at, detail }) => ({ ...detail, at }));
  Object.assign(opened, { failure: error && explain(error) }, body && { fixes: fixes.reverse(), isWhole: !next });
  showPosition();
}, 1000);

function showPosition() {
  if (!$("#position").open) return;
  const now = locatedNow();
  const row = (located.row = now ?? located.row);
  const map = state.service?.map?.replaceAll("{lat}", row.lat.toFixed(6)).replaceAll("{lon}", row.lon.toFixed(6));
  const fixes = [...(located.fixes ?? []), { ...row, at: row.located }].filter(
    (fix, index, all) => index === 0 || place(fix) !== place(all[index - 1]),
  );
  show($("#position-now"), h("b", {}, place(row)), positionAge(row.located));
  show(
    $("#position-map"),
    map && h("a.button", { href: map, target: "_blank", rel: "noopener noreferrer" }, "Open on the map"),
  );
  show(
    $("#position-track"),
    !isCurrent() ? lossBanner() : !now && banner("warn", "It is no longer listed.", "This was its last position."),
    located.failure && banner("warn", "The track cannot be read.", sentence(located.failure)),
    fixes.length > 1 ? [trackDrawing(fixes), trackList(fixes)] : located.fixes && h("p.quiet", {}, "No other position is on record."),
    !located.isWhole && h("p.quiet", {}, "The history may have earlier positions."),
  );
}

/** Metres east and north, as on a plane, which is near enough for a track. */
function offset(from, to) {
  const degreesEast = ((to.lon - from.lon + 540) % 360) - 180;
  return [degreesEast * Math.cos((from.lat * Math.PI) / 180), to.lat - from.lat].map((each) => each * METRES_A_DEGREE);
}

const distance = (metres) => (metres < 1000 ? `${Math.round(metres)} m` : `${(metres / 1000).toFixed(1)} km`);

function movement(from, to) {
  const [east, north] = offset(from, to);
  return `${distance(Math.hypot(east, north))} ${COMPASS.at(Math.round(Math.atan2(east, north) / (Math.PI / 4)))}`;
}

function trackList(fixes) {
  const line = (fix, index) =>
    h("li", {}, h("span", {}, fix.at && moment(fix.at)), h("span", {}, place(fix)), h("span.quiet", {}, index > 0 && movement(fixes[index - 1], fix)));
  return h("ol", { tabindex: 0, "aria-label": "Track, latest first" }, fixes.map(line).reverse());
}

function trackDrawing(fixes) {
  const points = fixes.map((fix) => offset(fixes.at(-1), fix));
  const [[west, east], [south, north]] = [0, 1].map((axis) =>
    [Math.min, Math.max].map((extreme) => extreme(...points.map((point) => point[axis]))),
  );
  const metresAUnit = Math.max((east - west) / 320, (north - south) / 120, 0.25);
  const spots = points.map(([x, y]) => [
    200 + (x - (west + east) / 2) / metresAUnit,
    80 - (y - (south + north) / 2) / metresAUnit,
  ]);
  const bar = 10 ** Math.floor(Math.log10(120 * metresAUnit));
  return h(
    "svg",
    { viewBox: "0 0 400 180", role: "img", "aria-label": `It has moved ${movement(fixes[0], fixes.at(-1))}` },
    h("polyline", { points: spots.join(" ") }),
    spots.map(([cx, cy], index) => h(index === spots.length - 1 ? "circle.latest" : "circle", { cx, cy, r: index === spots.length - 1 ? 6 : 3 })),
    h("path", { d: `M12 166v4h${bar / metresAUnit}v-4` }),
    h("text", { x: 18 + bar / metresAUnit, y: 171 }, distance(bar)),
    h("text", { x: 362, y: 20 }, "N ↑"),
  );
}

/** Without HTTPS there is no clipboard interface, and the selection is copied instead. */
async function copyPosition() {
  getSelection().selectAllChildren($("#position-now b"));
  const written = navigator.clipboard?.writeText(place(located.row)).then(() => true, () => false);
  const isCopied = (await written) || document.execCommand("copy");
  show($("#position-copied"), isCopied ? badge("good", "Copied") : badge("warn", "Not copied. It is selected: press Ctrl+C"));
}

$("#position-copy").onclick = copyPosition;
$("#position-close").onclick = () => $("#position").close();
