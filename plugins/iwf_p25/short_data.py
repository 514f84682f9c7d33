"""Statuses and call alerts, in signalling blocks."""

from collections.abc import Callable
from functools import partial

from iwf.adapter import CallAlert, RadioAdapter, Receipt, Recent, UnitStatus
from iwf_p25 import tsbk
from iwf_p25.envelope import new_stream_id
from iwf_p25.link import FneLink
from iwf_p25.message import write_tsdu
from iwf_p25.settings import UNITS, P25Settings
from iwf_p25.tsbk import Block, CallAlertRequest, Opcode, StatusUpdate, UnitAcknowledgement

LONGEST_CONFIRMATION = 60.0
"""Seconds after which a radio's acknowledgement is no longer matched to a call alert."""


class P25ShortData:
    """A radio is acknowledged only for what the IWF has stored. What radios send each other is left alone."""

    def __init__(
        self, adapter: RadioAdapter[P25Settings], link: FneLink, selected: Callable[[int], int | None]
    ) -> None:
        self._adapter = adapter
        self._context = adapter.context
        self._link = link
        self._selected = selected
        self._unconfirmed = Recent[UnitAcknowledgement, str](adapter.scheduler.now, LONGEST_CONFIRMATION)

    def send(self, event: CallAlert) -> None:
        source, radio = self._adapter.source_of(event), event.to or 0
        if event.id:
            self._unconfirmed.put(UnitAcknowledgement(Opcode.CALL_ALERT, radio, source), event.id)
        self._send(CallAlertRequest(source, radio).block(), source, radio)

    def heard(self, message: StatusUpdate | CallAlertRequest | UnitAcknowledgement) -> None:
        context, unit, to = self._context, message.unit, message.to
        default_unit = self._adapter.settings.default_unit
        match message:
            case _ if unit not in UNITS or context.reaches(unit):
                context.count("packets-ignored")
            # A status is for the network or a console, whose ID need not be in the configuration.
            case StatusUpdate() if context.reaches(to) or not context.knows(to):
                status = UnitStatus(unit=unit, talkgroup=self._selected(unit), status=message.status)
                self._adapter.short_data(
                    status, partial(self._acknowledge, Opcode.STATUS, unit, tsbk.NETWORK)
                )
            case CallAlertRequest() if to in UNITS and (context.reaches(to) or to == default_unit):
                acknowledge = partial(self._acknowledge, Opcode.CALL_ALERT, unit, to)
                self._adapter.short_data(CallAlert(unit=unit, to=to), acknowledge)
            case UnitAcknowledgement() if confirmed := self._unconfirmed.pop(message):
                context.submit(Receipt(unit=unit, id=confirmed))
            case _:
                context.count("packets-ignored")

    def _acknowledge(self, service: Opcode, unit: int, source: int) -> None:
        self._send(tsbk.acknowledgement(service, unit, source), source, unit)

    def _send(self, block: Block, source: int, destination: int) -> None:
        message = write_tsdu(block, source, destination, self._adapter.settings.system)
        self._link.send_traffic(message, new_stream_id())
