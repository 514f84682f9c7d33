// What frames the lists: the tab, the summary, the banners, and who is signed in.

/** How many are up, down, or with null, not tried yet. A receiver is tried only when there is something to say. */
const linksThatAre = (wanted) =>
  [
    ...state.peers.map((peer) => peer.reachable),
    ...state.adapters.flatMap((adapter) => (adapter.up ? adapter.peers : [adapter])).map(({ up }) => up),
    ...state.receivers.map(({ up }) => up ?? true),
  ].filter((up) => up === wanted).length;

const lacksStandby = (nodes) => nodes.length > 0 && !nodes.some((node) => node.role === "standby");

function showOverview(emergencyCount) {
  const standing = emergencyCount > 0 && counted(emergencyCount, "emergency", "emergencies");
  document.body.classList.toggle("stale", !isCurrent());
  show($("#domain"), state.service?.domain);
  show($("#summary"), summary(emergencyCount));
  show($("#lost"), lossBanner());
  show($("#banners"), state.service && serviceBanners(state.service), fallbackBanner());
  show($("#outcomes"), lateOutcomeBanners());
  show($("#ladder .meanwhile"), lossBanner() || (standing && banner("bad", `${standing} on the console.`)));
  show($("#session"), state.service ? session(state.service) : token && signOutButton());
  showConnection();
  showTitle(emergencyCount);
}

function summary(emergencyCount) {
  if (link.heardAt === null || link.absent.size) return null;
  const item = (id, tone, text) => h(`a.${tone}`, { key: id, href: `#${id}-title` }, badge(tone, text));
  const [undelivered, down, untried] = [state.undelivered.length, linksThatAre(false), linksThatAre(null)];
  const fine = isCurrent() ? "good" : "idle";
  return [
    item("emergencies", emergencyCount ? "bad" : fine, counted(emergencyCount, "emergency", "emergencies")),
    item("undelivered", undelivered ? "warn" : fine, `${undelivered} undelivered`),
    untried && !down
      ? item("links", "idle", `${counted(untried, "link")} not tried`)
      : item("links", down ? "warn" : fine, `${counted(down, "link")} down`),
  ];
}

function showConnection() {
  const clock = h("span.quiet", { title: "The service's clock" }, `${timeOfDay(serverNow())} ${zoneName()}`);
  const waiting = link.failure ? badge("bad", "Offline") : badge("idle", "Connecting");
  const live = state.service?.storing ? badge("good", "Live") : badge("bad", "Not storing");
  show($("#connection"), isConnected() ? [isCurrent() ? live : badge("warn", "No state"), clock] : waiting);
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

function serviceBanners({ role, serving, storing, reason, reload, nodes, recording, media_workers }) {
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
    media_workers.some((worker) => !worker.up) &&
      banner("warn", "A media worker is down.", "Its calls have no speech until it is replaced. Alerts go on."),
    lacksStandby(nodes) && banner("warn", "No node stands by.", "If this one fails, none takes over."),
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

const signOutButton = () => h("button", { key: "sign out", onclick: signOut }, "Sign out");

function session({ you, tokens, version, shard, node, nodes, started }) {
  return [
    h("p.quiet", {}, `${joined(`iwf ${version}`, shard && `shard ${shard}`, node)} · up `, age(started)),
    nodes.length > 0 && h("p.quiet", {}, joined(...nodes.map(({ name, role }) => `${name} ${role}`))),
    h("p", {}, tokens ? [h("b", {}, you.name), `, ${you.role}`] : "Read-only: no tokens are configured"),
    desktopControl(),
    testSoundButton(),
    reloadButton(),
    tokens && signOutButton(),
  ];
}
