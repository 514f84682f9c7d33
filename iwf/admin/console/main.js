// Signs in, and draws the page whenever the state changes.

let wasStoring = false;

function render() {
  if (!$("#sign-in").hidden) return;
  $("#console").hidden = false;
  const all = emergencies();
  withoutJumping(() => {
    showOverview(all.length);
    showAlarm();
    showEmergencies(all);
    showGroups();
    showPatches();
    showCalls();
    showLinks();
    showUndelivered();
    showRadios();
    showBlocked();
    showHistory();
  });
  showQuestion();
  showPosition();
  if (isCurrent()) announceChanges(all);
  // What was held back meanwhile makes no event when it is stored.
  const isStoring = isCurrent() && state.service.storing;
  if ((isStoring && !wasStoring) || (isCurrent() && !past.isAsked)) loadHistory();
  wasStoring = isStoring;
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
  soundAlarm(false);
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
  if (!/^[ -~]{1,512}$/.test(entered)) {
    show($("#sign-in-error"), "That is not a token.");
    return;
  }
  keepToken(entered);
  $("#sign-in").hidden = true;
  run();
};

$("#group-filter").addEventListener("input", render);

setInterval(() => {
  advanceAges();
  showConnection();
}, 1000);

run();
