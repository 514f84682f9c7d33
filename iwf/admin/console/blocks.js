// Blocked radios, and the buttons that block and unblock one.

const radioId = (radio) => `${radio.adapter}:${radio.unit}`;
const operatorsBlock = (radio) => state.blocked.find((row) => row.id === radioId(radio) && row.operator);

async function changeBlock(radio, action, done) {
  return perform("radios", radioId(radio), action, {}, done).finally(loadRadios);
}

const blockButton = (radio) =>
  actionButton("Block", radioName(radio), () => ({
    title: `Block ${radioName(radio)}?`,
    facts: { Who: radio.configured && identity(radio.user, radio), Radio: radioOf(radio), Organisation: radio.org },
    consequence:
      "It will not be heard, and cannot cancel anything. Its calls for help will reach no dispatcher, and will " +
      "only be listed here, under Undelivered. Any alert that it has raised stays. This is recorded under your name.",
    keep: "Do not block",
    run: () => changeBlock(radio, "block", "The radio is blocked."),
  }));

const unblockButton = (block) =>
  actionButton("Unblock", block.name ?? radioOf(block), () => ({
    title: `Unblock ${block.name ?? radioOf(block)}?`,
    facts: { Who: identity(block.user, block), Radio: radioOf(block), "Blocked by": block.operator, Since: moment(block.since) },
    consequence: "Whoever has it can talk and cancel again. It is recorded under your name.",
    keep: "Keep it blocked",
    isAsShown: () => operatorsBlock(block)?.since === block.since,
    run: () => changeBlock(block, "unblock", "The radio is no longer blocked."),
  }));

/** What the configuration blocks, only the configuration unblocks. */
function blockOrUnblockButton(radio) {
  const block = operatorsBlock(radio);
  return block ? unblockButton(block) : !radio.blocked && blockButton(radio);
}

function showBlocked() {
  $("#blocked").hidden = state.blocked.length === 0 && !$("#blocked").contains(document.activeElement);
  showTable("blocked", {
    columns: ["Radio", "Blocked by", "Last attempt"],
    rows: state.blocked,
    limit: 12,
    empty: "No radio is blocked.",
    tally: state.blocked.length.toLocaleString("en"),
    describe: (block) => ({
      key: block.id ?? block.user,
      cells: [
        [
          identity(block.user, block) ?? h("b", {}, "Not in the configuration"),
          aside(radioOf(block), block.units && `units ${block.units} on ${block.adapter}`),
        ],
        [
          block.operator ? [h("bdi", {}, block.operator), ", ", moment(block.since)] : "The configuration",
          aside(block.operator && block.configured && "and the configuration"),
          !block.in_force && badge("warn", "Not in force: its adapter is gone"),
        ],
        block.attempted ? [age(block.attempted), " ago"] : h("span.quiet", {}, "None seen"),
      ],
      buttons: block.operator && unblockButton(block),
    }),
  });
}
