"""Certificates and key sets run out while the service runs, so their warnings are repeated."""

from twisted.logger import Logger

from iwf.base.timing import Scheduler
from iwf.checks.keys import kms_warnings
from iwf.component import Component, Reconfiguration
from iwf.config import Config

DAY = 86400

_log = Logger()


class KeyReminder(Component):
    def __init__(self, config: Config, scheduler: Scheduler) -> None:
        self._config = config
        self._scheduler = scheduler
        self._timer = scheduler.timer(self._remind)

    async def start(self) -> None:
        self._wait()

    def reconfigure(self, change: Reconfiguration) -> None:
        self._config = change.config
        self._wait()

    def _wait(self) -> None:
        if self._config.kms:
            self._timer.start(DAY)

    def _remind(self) -> None:
        self._wait()
        for warning in kms_warnings(self._config, self._scheduler.date()):
            _log.warn("{advice}", advice=warning)
