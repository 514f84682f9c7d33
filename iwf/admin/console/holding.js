// Keeps a list still while somebody points at it or has the keyboard in it.

const AFTER_A_TOUCH = 4000;
const ENDED_ROWS_KEPT = 200;

/** The section that the pointer is in, and the row there. */
const pointer = { section: null, row: null, release: null };
/** For each section, the `view` and the `rows` that it was last drawn with. */
const drawn = new Map();

const keyboardRow = () => (document.activeElement.matches(":focus-visible") ? document.activeElement.closest("tbody tr") : null);
const isPointedAt = (id) => pointer.section === id && !$("dialog[open]");

/**
 * `rows` in the order last drawn, with new ones at the end. Under the pointer, those that have ended keep their
 * place too. Another `view`, such as a new search, starts afresh.
 */
function heldStill(id, rows, keyOf, view) {
  const before = drawn.get(id);
  const isHeld = before?.view === view && (isPointedAt(id) || keyboardRow()?.closest("section").id === id);
  const added = new Map(rows.map((row) => [keyOf(row), row]));
  const [kept, ended] = [[], new Set()];
  for (const old of isHeld ? before.rows : []) {
    const now = added.get(keyOf(old));
    added.delete(keyOf(old));
    if (!now && isPointedAt(id) && ended.size < ENDED_ROWS_KEPT) ended.add(old);
    if (now || ended.has(old)) kept.push(now ?? old);
  }
  const all = [...kept, ...added.values()];
  drawn.set(id, { view, rows: all });
  return { all, ended, isOutOfOrder: all.length !== rows.length || all.some((row, index) => row !== rows[index]) };
}

/** Draws, and scrolls by as much as the row in use has moved, since what is above it may grow or shrink. */
function withoutJumping(draw) {
  const row = (isPointedAt(pointer.section) && pointer.row) || keyboardRow();
  const top = row?.getBoundingClientRect().top;
  draw();
  if (row?.isConnected) scrollBy(0, row.getBoundingClientRect().top - top);
}

function pointAt(row) {
  const left = pointer.section;
  clearTimeout(pointer.release);
  Object.assign(pointer, { row, section: row?.closest("section").id ?? null });
  if (drawn.has(left) && left !== pointer.section) render();
}

document.addEventListener("pointerover", (event) => {
  const row = event.target.closest("tbody tr");
  if (row) pointAt(row);
});
document.addEventListener("pointerout", (event) => {
  if (!event.target.closest("tbody tr")) return;
  clearTimeout(pointer.release);
  // A list that closed up at once would move under a finger, or under a pointer that has slipped.
  pointer.release = setTimeout(() => pointAt(null), event.pointerType === "touch" ? AFTER_A_TOUCH : 500);
});
document.addEventListener("focusout", (event) => event.target.closest("tbody") && setTimeout(render));
