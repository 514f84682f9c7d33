"""Which keys protect each leg's media (TS 33.180 7 and 9.4). They follow a reload in mid-call."""

from collections.abc import Callable

from iwf.component import Component, Reconfiguration
from iwf.config.schema import Config
from iwf.directory import Directory
from iwf.peers.document_keys import DocumentKeys
from iwf.peers.peer import Peer
from iwf.security.indices import Indices
from iwf.security.key_schedule import KeysInForce
from iwf.security.keys import Key
from iwf.security.srtp import GroupKeys


class MediaKeys(Component):
    """`followers` are called when keys may have changed: each leg that has ports has one."""

    def __init__(
        self, config: Config, directory: Directory, indices: Indices, documents: DocumentKeys
    ) -> None:
        self._documents, documents.on_change = documents, self.changed
        self.indices = indices
        self.followers: dict[Callable[[], None], None] = {}
        self._directory = directory
        self._read(config)

    def of_group(self, id: str) -> GroupKeys | None:
        """None for a group whose speech is clear. Call `changed` when the answer may be another."""
        group = self._directory.group(id)
        typed = self._configured.get(id := (group and group.preconfigured) or id)
        if not (keys := KeysInForce(typed[0], typed) if typed else self._documents.of_group(id)):
            return None
        return GroupKeys(
            keys.sending, keys.accepted, self._identity, group is not None and group.peer is None
        )

    def of_peer(self, peer: Peer) -> tuple[Key | None, tuple[Key, ...]]:
        """For floor control and RTCP: the key that we send under, and the others."""
        protection = peer.config.protection
        keys = tuple(entry.value for entry in protection.spk if protection.floor)
        return next(iter(keys), None), keys[1:]

    def changed(self) -> None:
        for follow in list(self.followers):
            follow()

    def reconfigure(self, change: Reconfiguration) -> None:
        # The calls of a group that is gone may still be ending, and must not do so in clear.
        earlier = {id: keys for id, keys in self._configured.items() if not self._directory.group(id)}
        self._read(change.config)
        self._configured |= earlier
        self.changed()

    def _read(self, config: Config) -> None:
        self._identity = config.sip.controlling
        self._configured = {
            group.id: tuple(entry.value for entry in group.gmk) for group in config.groups if group.gmk
        }
