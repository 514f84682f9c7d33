// Short ways through long lists: / for the search of the emergencies, and the arrow keys from row to row.

function moveToRow(row, label) {
  const buttons = [...row.querySelectorAll("button")];
  (buttons.find((button) => button.key === label) ?? $("td.actions button", row))?.focus();
}

document.addEventListener("keydown", (event) => {
  const { target, key } = event;
  if (event.ctrlKey || event.altKey || event.metaKey || $("dialog[open]") || $("#console").hidden) return;
  const row = target.closest("tbody tr");
  const rows = () => [...target.closest("section").querySelectorAll("tbody tr:not(.ended)")];
  if (key === "/" && !target.matches("input, select")) {
    $("#emergency-search").focus();
    $("#emergency-search").select();
  } else if (key === "ArrowDown" && target.matches("input[type=search]") && rows().length) {
    moveToRow(rows()[0], "Ladder");
  } else if (row && (key === "ArrowDown" || key === "ArrowUp")) {
    const next = rows()[rows().indexOf(row) + (key === "ArrowDown" ? 1 : -1)];
    if (next) moveToRow(next, target.key);
  } else {
    return;
  }
  event.preventDefault();
});
