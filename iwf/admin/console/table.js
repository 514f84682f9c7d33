// The table that every section is made of.

const rowLimits = new Map();

/**
 * `rows` are shown through `describe`, which gives a `key`, `cells` and `buttons`, and may give a `tone`.
 * With a `ladder` the row opens as one; `name` then says what it is. With `keyOf` the rows hold still while
 * they are in use, until `view` changes.
 */
function showTable(id, { columns, rows: wanted, describe, empty, tally, limit = Infinity, keyOf, view }) {
  const { all: rows, ended, isOutOfOrder } = keyOf ? heldStill(id, wanted, keyOf, view) : { all: wanted };
  const shown = rows.slice(0, rowLimits.get(id) ?? limit);
  const headings = columns.map((column) => h("th", { scope: "col" }, column));
  const showMore = () => {
    rowLimits.set(id, shown.length + Math.max(limit, 100));
    render();
  };
  show($(`#${id} .tally`), tally, isOutOfOrder && h("span.held", {}, "Held still while you are in the list"));
  show(
    $(`#${id} .rows`),
    rows.length === 0
      ? h("div.empty", {}, isCurrent() ? empty : "Not known.")
      : h(
          "table",
          { "aria-labelledby": `${id}-title` },
          h("thead", {}, h("tr", {}, headings, h("th", { scope: "col" }, h("span.unseen", {}, "Actions")))),
          h(
            "tbody",
            {},
            shown.map((row) => tableRow(describe(row), columns, ended?.has(row))),
          ),
        ),
    shown.length < rows.length &&
      h(
        "p.foot",
        {},
        h("span", {}, `The first ${shown.length} of ${rows.length.toLocaleString("en")}`),
        h("button", { onclick: showMore }, "Show more"),
      ),
  );
}

function tableRow({ key, tone, cells, buttons, ladder, name }, columns, hasEnded) {
  const open = ladder && (() => openLadder(ladder, name));
  const clicked = (event) => event.target.closest("button, details") || String(getSelection()) || open();
  return h(
    "tr",
    { key, class: [hasEnded ? "ended" : tone, open && "opens"].filter(Boolean).join(" "), onclick: open && clicked },
    cells.map((cell, index) => h("td", { "data-column": columns[index] }, cell)),
    h("td.actions", {}, open && rowButton("Ladder", name, open), hasEnded ? h("span.action", {}, "Ended") : buttons),
  );
}

const rowButton = (label, name, onclick) =>
  h("button", { key: label, "aria-label": `${label}: ${name}`, onclick }, label);

/** An alarm that has come again is as new as its latest repeat. */
const newness = (row) => Date.parse(row.latest ?? row.since) || 0;
const newestFirst = (rows) => [...rows].sort((a, b) => newness(b) - newness(a));
