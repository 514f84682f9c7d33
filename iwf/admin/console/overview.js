// What frames the lists: the tab, the summary, the banners, and who is signed in.

const linksDown = () =>
  state.peers.filter((peer) => peer.reachable === false).length +
  state.receivers.filter((receiver) => receiver.up === false).length +
  state.adapters.flatMap((adapter) => (adapter.up ? adapter.peers : [adapter])).filter(({ up }) => !up).length;

function showOverview(emergencyCount) {
  const standing = emergencyCount > 0 && counted(emergencyCount, "emergency", "emergencies");
  document.body.classList.toggle("stale", !isCurrent());
  show($("#domain"), state.service?.domain);
  show($("#summary"), summary(emergencyCount));
  show($("#lost"), lossBanner());
  show($("#banners"), state.service && serviceBanners(state.service), fallbackBanner(), lateOutcomeBanners());
  show($("#ladder .meanwhile"), lossBanner() || (standing && banner("bad", `${standing} on the console.`)));
  show($("#session"), state.service && session(state.service));
  showConnection();
  showTab(emergencyCount);
}

function summary(emergencyCount) {
  if (link.heardAt === null || link.absent.size) return null;
  const item = (id, tone, text) => h(`a.${tone}`, { key: id, href: `#${id}-title` }, badge(tone, text));
  const [undelivered, down] = [state.undelivered.length, linksDown()];
  const fine = isCurrent() ? "good" : "idle";
  return [
    item("emergencies", emergencyCount ? "bad" : fine, counted(emergencyCount, "emergency", "emergencies")),
    item("undelivered", undelivered ? "warn" : fine, `${undelivered} undelivered`),
    item("links", down ? "warn" : fine, `${counted(down, "link")} down`),
  ];
}

function showConnection() {
  const clock = h("span.quiet", { title: "The service's clock" }, `${timeOfDay(serverNow())} ${zoneName()}`);
  const waiting = link.failure ? badge("bad", "Offline") : badge("idle", "Connecting");
  show(
    $("#connection"),
    isConnected()
      ? [badge(isCurrent() ? "good" : "warn", isCurrent() ? "Live" : "No state"), clock]
      : waiting,
  );
}

function showTab(emergencyCount) {
  const undelivered = state.undelivered.length;
  document.title = joined(
    isRehearsal && "REHEARSAL",
    emergencyCount > 0 && `(${emergencyCount}) EMERGENCY`,
    link.failure && "Service lost",
    state.service?.role === "standby" && "Standby",
    undelivered > 0 && `${undelivered} undelivered`,
    `IWF ${state.service?.domain ?? ""}`,
  );
  const calm = isCurrent()
    ? '<circle cx="8" cy="8" r="6" fill="seagreen"/>'
    : '<path d="M2 6h12v4H2z" fill="gray"/>';
  const shape = emergencyCount ? '<path d="M8 1l8 14H0z" fill="crimson"/>' : calm;
  const icon = `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">${shape}</svg>`)}`;
  if ($("#icon").href !== icon) $("#icon").href = icon;
}

function lossBanner() {
  if (!link.failure) return null;
  const staleness = link.heardAt === null ? "" : `What you see is stale, from ${when(link.heardAt)}. `;
  return banner("lost", "Service lost.", `${sentence(link.failure)} ${staleness}Trying again…`);
}

function fallbackBanner() {
  const groups = state.groups.filter((group) => group.fallback);
  const homes = [...new Set(groups.map((group) => group.peer))].join(", ");
  return (
    groups.length > 0 &&
    banner(
      "warn",
      "Local fallback.",
      `The peer ${homes} does not answer. In ${some(groups.map((group) => group.id))}, our radio systems `,
      "still hear each other's alerts and speech, but no MCPTT user or dispatcher does.",
    )
  );
}

function bullets(lines, most = 50) {
  const shown = [
    ...lines.slice(0, most),
    ...(lines.length > most ? [`and ${lines.length - most} more`] : []),
  ];
  return h(
    "ul",
    {},
    shown.map((line) => h("li", {}, line)),
  );
}

function serviceBanners({ role, serving, storing, reason, reload, nodes, recording }) {
  if (role === "standby") {
    const active = nodes.find((node) => node.role === "active");
    return banner(
      "warn",
      "This node is a standby.",
      "It knows of no emergencies. ",
      active ? `Open the console of ${active.name}, the active node.` : sentence(reason),
    );
  }
  const lastReload = reload && `${when(reload.at)}, by ${reload.actor}`;
  return [
    !serving && banner("warn", "The service is not serving.", "It is starting or stopping."),
    serving &&
      !storing &&
      banner(
        "bad",
        "State is not being stored.",
        sentence(reason),
        " New alerts are not acknowledged until it is.",
      ),
    recording?.trouble &&
      banner("warn", "Recording is failing.", sentence(recording.trouble), " Calls and alerts go on."),
    nodes.length > 0 &&
      !nodes.some((node) => node.role === "standby") &&
      banner("warn", "No node stands by.", "If this one fails, none takes over."),
    reload?.faults.length > 0 &&
      banner(
        "warn",
        "The last reload failed.",
        `It changed nothing (${lastReload}).`,
        bullets(reload.faults, 3),
      ),
    reload?.needs_restart.length > 0 &&
      banner(
        "warn",
        "A restart is needed.",
        `The last reload (${lastReload}) could not apply ${reload.needs_restart.join(", ")}.`,
      ),
  ];
}

function session({ you, tokens, version, shard, node, nodes, started }) {
  return [
    h("p.quiet", {}, `${joined(`iwf ${version}`, shard && `shard ${shard}`, node)} · up `, age(started)),
    nodes.length > 0 && h("p.quiet", {}, joined(...nodes.map(({ name, role }) => `${name} ${role}`))),
    h("p", {}, tokens ? [h("b", {}, you.name), `, ${you.role}`] : "Read-only: no tokens are configured"),
    reloadButton(),
    tokens && h("button", { key: "sign out", onclick: signOut }, "Sign out"),
  ];
}
