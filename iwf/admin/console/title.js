// The tab's title and icon, which are all that shows of a console behind other windows.

const ICONS = {
  bad: '<path d="M8 1l8 14H0z" fill="crimson"/>',
  warn: '<path d="M8 0l8 8-8 8-8-8z" fill="orange"/>',
  lost: '<path d="M2 2l12 12M14 2L2 14" stroke="darkorange" stroke-width="4"/>',
  idle: '<path d="M2 6h12v4H2z" fill="gray"/>',
  good: '<circle cx="8" cy="8" r="6" fill="seagreen"/>',
};

/** Each as its tone and its words, the worst first. */
function troubles(emergencyCount) {
  const { role, serving, storing, reload, recording, nodes } = state.service ?? {};
  const [unseen, down, untried] = [unacknowledged().length, linksThatAre(false), linksThatAre(null)];
  return [
    emergencyCount > 0 && ["bad", `(${emergencyCount}) EMERGENCY`],
    link.failure && ["lost", "Service lost"],
    unseen > 0 && ["bad", `${unseen} not acknowledged`],
    storing === false && ["bad", "Not storing"],
    role === "standby" ? ["idle", "Standby"] : serving === false && ["warn", "Not serving"],
    state.undelivered.length > 0 && ["warn", `${state.undelivered.length} undelivered`],
    down > 0 && ["warn", `${counted(down, "link")} down`],
    state.groups.some((group) => group.fallback) && ["warn", "Local fallback"],
    state.service?.media_workers.some((worker) => !worker.up) && ["warn", "Speech is down"],
    recording?.trouble && ["warn", "Not recording"],
    role === "active" && lacksStandby(nodes) && ["warn", "No standby"],
    reload?.faults.length > 0 && ["warn", "Reload failed"],
    reload?.needs_restart.length > 0 && ["warn", "Restart needed"],
    isMuted() && ["warn", "Alarm muted"],
    untried > 0 && ["idle", `${counted(untried, "link")} not tried`],
  ].filter(Boolean);
}

function showTitle(emergencyCount) {
  const all = troubles(emergencyCount);
  document.title = joined(
    isRehearsal && "REHEARSAL",
    ...all.map(([, words]) => words),
    `IWF ${state.service?.domain ?? ""}`,
  );
  const tone = ["bad", "lost", "warn", "idle"].find((each) => all.some(([its]) => its === each));
  const shape = ICONS[tone ?? (isCurrent() ? "good" : "idle")];
  const icon = `data:image/svg+xml,${encodeURIComponent(`<svg xmlns="${SVG}" viewBox="0 0 16 16">${shape}</svg>`)}`;
  if ($("#icon").href !== icon) $("#icon").href = icon;
}
