"""The console in a real Chromium."""

import copy
import re
import shutil

from playwright.sync_api import expect, sync_playwright
from twisted.trial.unittest import SkipTest

from tests.interop.processes import PATIENCE

PHONE = {"width": 360, "height": 740}
DESK = {"width": 1440, "height": 900}
_KEEP_TO_ITSELF = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)

expect.set_options(timeout=PATIENCE * 1000)


class Console:
    """One tab. The test fails if the page throws, breaks its policy, or asks anything of another origin."""

    def __init__(self, case, url, **context):
        if not (program := shutil.which("chromium")):
            raise SkipTest("chromium is not installed")
        playwright = sync_playwright().start()
        case.addCleanup(playwright.stop)
        browser = playwright.chromium.launch(executable_path=program, args=_KEEP_TO_ITSELF)
        case.addCleanup(browser.close)
        self.url, self.requests, self.faults = url, [], []
        self._watch(browser.new_context(**{"viewport": DESK, **context}).new_page())
        case.addCleanup(self._judge, case)

    def _watch(self, page):
        self.page = page
        self.page.set_default_timeout(PATIENCE * 1000)
        self.page.on("request", lambda request: self.requests.append(request))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("dialog", lambda dialog: self.faults.append(f"a script opened {dialog.message}"))
        self.page.on("console", self._logged)

    def another_tab(self):
        """In the same browser, so with the same six connections."""
        tab = copy.copy(self)
        tab._watch(self.page.context.new_page())
        return tab

    def open(self, token=None):
        self.page.goto(self.url)
        if token:
            self.sign_in(token)
        expect(self.page.locator("#connection")).to_contain_text("Live")
        return self

    def sign_in(self, token):
        self.page.get_by_label("Token").fill(token)
        self.page.keyboard.press("Enter")

    def rows(self, section):
        return self.page.locator(f"#{section} tbody tr:not(.ended)")

    def button(self, name, within="body"):
        # By its start: any part would do otherwise, and "Reload" is part of "Ladder: reload-failed".
        if isinstance(name, str):
            name = re.compile(f"^{re.escape(name)}")
        return self.page.locator(within).get_by_role("button", name=name)

    def tab_to(self, target):
        for _ in range(50):
            self.page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return
        raise AssertionError(f"the Tab key does not reach {target}")

    def confirm(self, outcome):
        self.page.locator("#confirm-yes").click()
        expect(self.page.locator("#confirm-outcome")).to_contain_text(outcome)
        # It would hold still whichever list is under the dialog.
        self.page.mouse.move(0, 0)
        self.page.keyboard.press("Escape")

    def overflowing(self):
        """What is on view beyond the right edge, whether it can be scrolled to or is cut off."""
        return self.page.evaluate(
            """[...document.querySelectorAll("body *")]
                .filter(each => each.checkVisibility() && !each.matches(".unseen, .unseen *"))
                .filter(each => each.getBoundingClientRect().right > innerWidth + 1)
                .map(each => each.outerHTML.slice(0, 80))
                .concat(document.documentElement.scrollWidth > innerWidth ? ["the page"] : [])"""
        )

    def posts(self):
        return [request.url for request in self.requests if request.method == "POST"]

    def _logged(self, message):
        # Chromium logs each 401 and each broken connection, and tests cause both.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def _judge(self, case):
        case.assertEqual(self.faults, [])
        case.assertEqual([each.url for each in self.requests if not each.url.startswith(self.url)], [])
