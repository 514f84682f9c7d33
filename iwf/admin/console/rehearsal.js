// Marks the page of `iwf simulate`, and plays its far ends. A real service has none of these routes.

let isRehearsal = false;
let playing = 0;

function markRehearsal(isOne) {
  if (isOne === isRehearsal) return;
  isRehearsal = isOne;
  $("#rehearsal-mark").hidden = $("#rehearsal").hidden = !isOne;
  document.body.classList.toggle("rehearsal", isOne);
}

let talkgroupsAsOf;

const showRehearsal = coalesced(async () => {
  if (!isRehearsal || !isCurrent()) return;
  try {
    const asOf = `${state.service.started} ${state.service.reload?.at}`;
    if (asOf !== talkgroupsAsOf) showTalkgroupChoice((await get("rehearsal/talkgroups")).body);
    talkgroupsAsOf = asOf;
    showFarEnds((await get("rehearsal")).body);
  } catch (error) {
    show($("#rehearsal-outcome"), badge("warn", sentence(`The rehearsal cannot be read: ${explain(error)}`)));
  }
}, 200);

function showTalkgroupChoice(talkgroups) {
  const option = ({ adapter, talkgroup, shown, group, name }) => {
    const value = String(new URLSearchParams({ adapter, talkgroup }));
    return h("option", { key: value, value }, `${name ?? shortName(group)} (${shown} on ${adapter})`);
  };
  const choice = $("#rehearsal-talkgroup");
  const chosen = choice.value;
  show(choice, talkgroups.map(option));
  choice.value = chosen;
  choice.selectedIndex = Math.max(choice.selectedIndex, 0);
}

function showFarEnds({ notes, peers, adapters, received }) {
  const button = (label, path) => h("button", { key: path, onclick: () => play(label, path) }, label);
  const linkButton = (kind) => (end) => {
    const [label, action] = end.cut ? ["Mend", "mend"] : ["Cut", "cut"];
    const made = button(`${label} ${end.name}`, `${kind}/${encodeURIComponent(end.name)}/${action}`);
    return Object.assign(made, { key: `${kind} ${end.name}`, className: end.cut ? "primary" : "" });
  };
  const row = (who, ...buttons) => h("p", { role: "group", "aria-label": who }, h("span", {}, who), buttons);
  show(
    $("#rehearsal-buttons"),
    row(
      "Radio",
      button("Press the emergency button", "radio/alert"),
      button("Talk", "radio/talk"),
      button("Cancel", "radio/cancel"),
    ),
    row("Dispatcher", button("Answer", "dispatcher/talk"), button("Cancel", "dispatcher/cancel")),
    row("Links", peers.map(linkButton("peers")), adapters.map(linkButton("adapters"))),
  );
  show(
    $("#rehearsal-notes"),
    notes.map((note) => h("li", {}, note)),
  );
  show(
    $("#rehearsal-received"),
    received.length ? received.map(reception) : h("li.quiet", {}, "Nothing so far."),
  );
}

const reception = ({ id, at, listener, what, sender, group, names }) =>
  h(
    "li",
    { key: id },
    h("span.quiet", {}, moment(at), " "),
    h("b", {}, briefly(listener, { names })),
    ` got ${what}`,
    sender && [" from ", briefly(sender, { names })],
    " in ",
    briefly(group, { names }),
  );

async function play(label, path) {
  const query = new URLSearchParams(/^(radio|dispatcher)\//.test(path) ? $("#rehearsal-talkgroup").value : "");
  const unit = $("#rehearsal-unit").value.trim();
  if (unit && path.startsWith("radio/")) query.set("unit", /^0x[\da-f]+$/i.test(unit) ? BigInt(unit) : unit);
  const turn = ++playing;
  show($("#rehearsal-outcome"), badge("idle", `${label}…`));
  const outcome = await post(`rehearsal/${path}?${query}`, {}).then(
    ({ note }) => badge("good", sentence(note)),
    (error) => badge("warn", sentence(explain(error))),
  );
  if (turn === playing) show($("#rehearsal-outcome"), outcome);
  showRehearsal();
}

setInterval(showRehearsal, 500);
