"""Debian's Firefox, through its own Marionette. Playwright drives only a build of its own."""

import json
import shutil
import socket

from marionette_driver.errors import NoSuchElementException
from marionette_driver.marionette import Marionette
from twisted.trial.unittest import SkipTest

from tests.interop.processes import LOOPBACK, PATIENCE

_KEEP_TO_ITSELF = {
    "app.normandy.enabled": False,
    "app.update.disabledForTesting": True,
    "browser.newtabpage.enabled": False,
    "browser.region.network.url": "",
    "browser.safebrowsing.downloads.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "browser.startup.page": 0,
    "datareporting.healthreport.uploadEnabled": False,
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    # Whatever is left can then reach no name.
    "network.dns.disabled": True,
    "network.proxy.type": 0,
    "network.trr.mode": 5,
    "toolkit.telemetry.enabled": False,
}


class Firefox:
    def __init__(self, case, url):
        if not (program := shutil.which("firefox-esr")):
            raise SkipTest("firefox-esr is not installed")
        self._case, port, profile = case, case.ports.take(), case.folder / "firefox"
        profile.mkdir()
        settings = _KEEP_TO_ITSELF | {"marionette.port": port}
        lines = (f"user_pref({json.dumps(name)}, {json.dumps(value)});\n" for name, value in settings.items())
        (profile / "user.js").write_text("".join(lines))
        options = (
            "--headless",
            "--marionette",
            "--no-remote",
            "--window-size=1440,900",
            "--profile",
            profile,
        )
        case.spawn("firefox", "env", f"HOME={profile}", program, *options)
        case.until("Firefox listens", lambda: _listens(port))
        self.driver = Marionette(LOOPBACK, port=port, socket_timeout=2 * PATIENCE)
        self.driver.start_session()
        case.addCleanup(self.driver.delete_session)
        self.driver.navigate(url)

    def find(self, selector):
        def shown():
            try:
                element = self.driver.find_element("css selector", selector)
            except NoSuchElementException:
                return None
            return element.is_displayed() and element

        return self._case.until(f"Firefox shows {selector}", shown)

    def evaluate(self, expression):
        return self.driver.execute_script(f"return {expression}")


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
