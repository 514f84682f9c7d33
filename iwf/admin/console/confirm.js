// Asks before an action, runs it, and says what came of it.

const SECOND_TAP = 700;
const FINGER = 24;

let question = null;
let lastTap = null;
let lateOutcomes = [];

/** Opens a modal dialog. If its opener has gone by the time it closes, that section gets the focus. */
function showDialog(dialog) {
  const section = document.activeElement.closest("section");
  dialog.onclose = () => {
    if (!dialog.open && !document.activeElement.closest("#console")) focusHeading(section);
  };
  dialog.showModal();
}

/**
 * The dialog holds its own copy of what it asks about, so no update can put another row under it.
 * Once `isAsShown` turns false, the question is void. `run` gets the option's value, and gives the outcome.
 * With `canForce`, a refusal offers to ask again by force, and `run` then gets what the body needs for that.
 */
function ask(asked) {
  const { title, facts = {}, consequence, warning, option, keep, verb, isAsShown = () => true, run } = asked;
  question = { title, keep, isAsShown, run, wording: asked, isVoid: false, isSent: false, outcome: null };
  const known = Object.entries(facts).filter(([, value]) => value);
  show($("#confirm-title"), title);
  show(
    $("#confirm-text"),
    known.length > 0 &&
      h(
        "dl",
        {},
        known.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
      ),
    h("p", {}, consequence),
    warning && banner("warn", "", warning),
  );
  show($("#confirm-option span"), option);
  $("#confirm-option").hidden = !option;
  $("#confirm-option input").checked = false;
  show($("#confirm-yes"), verb);
  showQuestion();
  if (!$("#confirm").open) showDialog($("#confirm"));
  guardAgainstSecondTap();
}

/** The red button is not where the finger is, and takes no click at first. */
function guardAgainstSecondTap() {
  const [dialog, button, asked] = [$("#confirm"), $("#confirm-yes"), question];
  dialog.style.translate = "";
  const { left, right, top, bottom } = button.getBoundingClientRect();
  const { x, y } = lastTap ?? {};
  if (x > left - FINGER && x < right + FINGER && y > top - FINGER && y < bottom + FINGER) {
    const [up, down] = [bottom + FINGER - y, y + FINGER - top];
    dialog.style.translate = `0 ${up < dialog.getBoundingClientRect().top ? -up : down}px`;
  }
  button.setAttribute("aria-disabled", "true");
  setTimeout(() => question === asked && button.removeAttribute("aria-disabled"), SECOND_TAP);
}

function askByForce(asked) {
  ask({
    ...asked,
    title: `${asked.title.slice(0, -1)} by force?`,
    consequence:
      "It ends here and for the radios, but the other side may keep it. Do this only if you know that " +
      "everyone is safe. It is recorded under your name.",
    verb: "End it by force",
    canForce: false,
    run: (option) => asked.run(option, { force: true }),
  });
  $("#confirm-no").focus();
}

function showQuestion() {
  if (!question) return;
  question.isVoid ||= !question.isAsShown();
  const obstacle = question.isVoid
    ? banner(
        "warn",
        "This has ended or changed since you opened it.",
        "Nothing was done. Close this and look again.",
      )
    : !(isCurrent() && isOperator()) &&
      banner("warn", "Not possible now.", "The console has lost the service, or your right to act.");
  const isBarred = question.isSent || Boolean(obstacle);
  if (isBarred && document.activeElement.matches("#confirm-yes, #confirm input")) $("#confirm-no").focus();
  $("#confirm-yes").disabled = $("#confirm-option input").disabled = isBarred;
  $("#confirm-yes").hidden = Boolean(question.outcome);
  show($("#confirm-no"), question.isSent || question.isVoid ? "Close" : question.keep);
  const { wording, outcome } = question;
  const mayForce = wording.canForce && outcome?.[0] === "bad" && !question.isVoid;
  show(
    $("#confirm-outcome"),
    question.isSent
      ? banner(...(question.outcome ?? ["idle", "Sent.", "Waiting for the outcome…"]))
      : obstacle,
    mayForce && h("button", { onclick: () => askByForce(wording) }, "Force…"),
  );
}

function failureOutcome(error) {
  // A proxy's error, or ours, may have come after the procedure ran.
  if (!(error instanceof Refusal) || error.status >= 500) {
    return [
      "warn",
      "The outcome is not known.",
      `${sentence(explain(error))} Check the lists before you try again.`,
    ];
  }
  if (error.status === 404) return ["warn", "Nothing was done.", "It had already gone."];
  if (error.body?.faults) return ["bad", "Not reloaded.", "Nothing has changed.", bullets(error.body.faults)];
  return ["bad", "It did not succeed.", sentence(error.message)];
}

async function confirmed() {
  const asked = question;
  asked.isSent = true;
  showQuestion();
  asked.outcome = await asked.run($("#confirm-option input").checked).catch(failureOutcome);
  if (question !== asked || !$("#confirm").open) lateOutcomes = [...lateOutcomes.slice(-4), asked];
  render();
}

/** The outcomes of actions whose dialog was closed before they came. */
function lateOutcomeBanners() {
  return lateOutcomes.map((asked) => {
    const [tone, ...words] = asked.outcome;
    const forget = () => {
      lateOutcomes = lateOutcomes.filter((other) => other !== asked);
      render();
    };
    return banner(
      tone,
      asked.title,
      words.map((word) => [word, " "]),
      h("button", { onclick: forget }, "Hide"),
    );
  });
}

$("#confirm-option input").onchange = showQuestion;
$("#confirm-no").onclick = () => $("#confirm").close();
document.addEventListener("click", (event) => (lastTap = event.detail ? { x: event.clientX, y: event.clientY } : null), true);
$("#confirm-yes").addEventListener("click", ({ detail, target }) => {
  const isByKeyboard = detail === 0;
  if (isByKeyboard || (detail === 1 && !target.hasAttribute("aria-disabled"))) confirmed();
});
