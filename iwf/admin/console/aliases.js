// A radio's functional alias, and the button that changes it.

function aliasState({ alias, alias_state: state, alias_reason: reason }) {
  if (!alias) return null;
  if (state === "activated") return aside(`as ${bare(alias)}`);
  if (state === "assumed") return aside(`as ${bare(alias)}`, `assumed: ${reason}`);
  return h("div", {}, badge("warn", `Alias ${state}`), aside(bare(alias), reason));
}

const aliasButton = (radio) =>
  radio.configured &&
  actionButton("Set alias", radioName(radio), () => ({
    title: `Set the functional alias of ${radioName(radio)}?`,
    facts: {
      Radio: radioOf(radio),
      Now: radio.alias ? `${radio.alias} (${radio.alias_state})` : "None",
      "New alias": h("input", {
        id: "new-alias",
        key: crypto.getRandomValues(new Uint32Array(1))[0],
        "aria-label": "New alias",
        placeholder: "sip:command@example.org",
      }),
    },
    consequence: "Its present alias is deactivated. Leave the field empty for none. This is recorded under your name.",
    option: "Take it over from whoever holds it",
    keep: "Leave it",
    run: (take_over) => {
      const alias = $("#new-alias").value.trim() || null;
      const done = alias ? "The radio has the alias." : "The radio has no alias.";
      return perform("radios", radioId(radio), "alias", { alias, take_over }, done).finally(loadRadios);
    },
  }));
