// Signs in, and draws the page whenever the state changes.

let wasCurrent = false;

function render() {
  if (!$("#sign-in").hidden) return;
  $("#console").hidden = false;
  const all = emergencies();
  showOverview(all.length);
  showEmergencies(all);
  showGroups();
  showPatches();
  showCalls();
  showLinks();
  showUndelivered();
  showRadios();
  showBlocked();
  showHistory();
  showQuestion();
  if (isCurrent()) announceChanges(all);
  if (isCurrent() && !wasCurrent) loadHistory();
  wasCurrent = isCurrent();
}

async function run() {
  await follow();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  const hadSession = !$("#console").hidden;
  show(
    $("#sign-in-error"),
    token && (hadSession ? "Your token is no longer accepted." : "That token was not accepted."),
  );
  keepToken(null);
  document.title = joined(isRehearsal && "REHEARSAL", "Signed out", "IWF");
  $("#icon").href = "data:,";
  $("#console").hidden = true;
  $("#sign-in").hidden = false;
  $("#token").focus();
}

function signOut() {
  keepToken(null);
  location.reload();
}

$("#sign-in").onsubmit = (event) => {
  event.preventDefault();
  const entered = $("#token").value.trim();
  $("#token").value = "";
  if (!/^[ -~]+$/.test(entered)) {
    show($("#sign-in-error"), "That is not a token.");
    return;
  }
  keepToken(entered);
  $("#sign-in").hidden = true;
  run();
};

$("#group-filter").addEventListener("input", showGroups);

setInterval(() => {
  advanceAges();
  showConnection();
}, 1000);

run();
