// Desktop notifications, for somebody who is working in another window.

const NOTIFY_EVERY = 5000;

const desktop = { told: new Set(), shown: null, failure: null };

const mayNotify = () => window.Notification?.permission === "granted" && !desktop.failure;

/** One notification stands for all that is not acknowledged, so a storm does not bury the desktop. */
const notifyDesktop = coalesced(() => {
  const rows = sounding();
  const isNews = rows.some((row) => !desktop.told.has(row.stamp));
  desktop.told = new Set(rows.map((row) => row.stamp));
  if (!isNews) return;
  try {
    desktop.shown = new Notification(joined(isRehearsal && "REHEARSAL", unacknowledgedCount(rows)), {
      body: rows.slice(0, 3).map((row) => harmless(joined(soundingName(row), place(row)))).join("\n"),
      tag: `iwf ${location.pathname}`,
      renotify: true,
      requireInteraction: true,
    });
    desktop.shown.onclick = () => window.focus();
  } catch (error) {
    desktop.failure = error; // Phones allow them only from a service worker.
  }
}, NOTIFY_EVERY);

function showOnDesktop(rows) {
  desktop.told = new Set(rows.map((row) => row.stamp).filter((stamp) => desktop.told.has(stamp)));
  if (rows.length === 0) {
    desktop.shown?.close();
  } else if (mayNotify() && rows.some((row) => !desktop.told.has(row.stamp))) {
    notifyDesktop();
  }
}

function desktopControl() {
  const said = (text) => h("p.quiet", { key: "desktop" }, `Desktop notifications ${text}`);
  if (!isSecureContext) return said("need HTTPS");
  if (!window.Notification || desktop.failure) return said("do not work in this browser");
  if (Notification.permission === "denied") return said("are blocked in this browser");
  if (mayNotify()) return said("are on");
  const allow = () => Notification.requestPermission().then(render);
  return h("button", { key: "desktop", onclick: allow }, "Turn on desktop notifications");
}
