// The patches that stand, and the form that makes one.

/** The IDs of the groups for the next patch. */
let chosenGroups = [];

const patchName = (ids) => ids.map((id) => shortName(id)).join(" + ");

/** Like "patched to LAW TAC 2", by the patches that name this group. */
function patchedTo(id) {
  const joinedHere = state.patches.filter((patch) => patch.groups.includes(id));
  const others = [...new Set(joinedHere.flatMap((patch) => patch.groups))].filter((other) => other !== id);
  return others.length > 0 && `patched to ${patchName(others)}`;
}

const lasts = (patch) => (patch.regroup ? ["A regroup, until it is removed"] : ["Until ", moment(patch.until)]);

function showPatches() {
  showTable("patches", {
    columns: ["Groups", "Lasts"],
    rows: newestFirst(state.patches),
    empty: "No groups are patched.",
    tally: state.patches.length,
    describe: (patch) => ({
      key: patch.id,
      cells: [
        [h("b", {}, h("bdi", {}, patchName(patch.groups))), aside(...patch.groups.map(bare))],
        [h("b", {}, ...lasts(patch)), aside(`by ${patch.operator}`, `since ${when(patch.since)}`)],
      ],
      buttons: endPatchButton(patch),
    }),
  });
  showPatchForm();
}

let choicesAreFor = null;

function showPatchForm() {
  $("#patch-form").hidden = !isOperator();
  // There may be thousands of groups, so the choices are not made anew with each talker.
  if (choicesAreFor !== state.allGroups) {
    choicesAreFor = state.allGroups;
    const label = (group) => joined(shortName(group.id), ...talkgroupsOf(group));
    const choices = state.allGroups.filter((group) => group.service === "mcptt");
    show(
      $("#patch-group"),
      h("option", { key: "" }, "Add a group…"),
      choices
        .sort((a, b) => byName(shortName(a.id), shortName(b.id)))
        .map((group) => h("option", { value: group.id, key: group.id }, label(group))),
    );
  }
  const remove = (id) => () => choose(chosenGroups.filter((other) => other !== id));
  show(
    $("#patch-chosen"),
    chosenGroups.map((id) =>
      h("button", { key: id, "aria-label": `Remove ${shortName(id)}`, onclick: remove(id) }, shortName(id), " ×"),
    ),
  );
  show($("#patch-make"), chosenGroups.length > 1 ? patchButton() : h("span.quiet", {}, "Choose two or more."));
}

function choose(ids) {
  chosenGroups = [...new Set(ids)];
  showPatchForm();
}

const patchButton = () =>
  actionButton("Patch", patchName(chosenGroups), () => {
    const [groups, [length]] = [chosenGroups, $("#patch-length").selectedOptions];
    const encrypted = groups.filter((id) => state.allGroups.find((group) => group.id === id)?.protected);
    const in_clear = encrypted.length > 0 && encrypted.length < groups.length;
    const warning = in_clear ? `The encrypted speech of ${patchName(encrypted)} will be sent IN CLEAR. ` : "";
    return {
      title: `Patch ${patchName(groups)}?`,
      facts: { Groups: groups.map((id) => h("div", {}, identity(id))), For: length.text },
      consequence:
        warning +
        "Everyone in these groups hears the others' speech, alerts and emergencies, also those that stand " +
        "now. It is recorded under your name.",
      keep: "Not now",
      run: async () => {
        const { note } = await post("patch", { groups, seconds: Number(length.value), in_clear });
        choose([]);
        return ["good", "The groups are patched.", sentence(note)];
      },
    };
  });

const endPatchButton = (patch) =>
  actionButton("End patch", patchName(patch.groups), () => ({
    title: `End the patch of ${patchName(patch.groups)}?`,
    facts: { "Made by": patch.operator, Since: moment(patch.since), Lasts: h("span", {}, ...lasts(patch)) },
    consequence:
      (patch.regroup ? "If another system controls this regroup, it goes on there without our radios. " : "") +
      "The groups no longer hear each other. Alerts and emergencies stand, and whoever was told of them " +
      "still learns of their end. It is recorded under your name.",
    keep: "Keep the patch",
    isAsShown: () => state.patches.some((each) => each.id === patch.id),
    run: () => perform("patches", patch.id, "end", {}, "The patch has ended."),
  }));

$("#patch-group").addEventListener("change", ({ target }) => {
  if (target.selectedIndex > 0) choose([...chosenGroups, target.value]);
  target.selectedIndex = 0;
});
