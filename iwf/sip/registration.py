"""One address of record's binding at a registrar (RFC 3261 10.2)."""

from iwf.sip.addresses import DEFAULT_PORTS, Address, Contact
from iwf.sip.dialog import Destination, Dialog, Stack
from iwf.sip.message import Response
from iwf.sip.syntax import number, unique

TOO_BRIEF = 423
LONGEST_BINDING = 7 * 24 * 3600


class Binding:
    """Its requests share a Call-ID, so only one may be under way (10.2.4)."""

    __slots__ = ("_call_id", "_cseq", "_least")

    def __init__(self) -> None:
        self._call_id = unique() + unique()
        self._cseq = self._least = 0

    async def register(
        self, stack: Stack, destination: Destination, contact: Contact, expires: int
    ) -> tuple[Response, int]:
        """The response, and the seconds granted. With `expires` 0 the binding is removed."""
        expires = expires and max(expires, self._least)
        response = await self._send(stack, destination, contact, expires)
        least = number(response.headers.get("Min-Expires")) or 0
        if response.status == TOO_BRIEF and 0 < expires < least <= LONGEST_BINDING:
            expires = self._least = least
            response = await self._send(stack, destination, contact, expires)
        return response, granted(response, contact.user, expires) if response.ok else 0

    async def is_listed(self, stack: Stack, destination: Destination, user: str, expires: int) -> bool | None:
        """10.2.3. None if the registrar does not say.

        `expires` means nothing here, but a careless registrar might take its absence for 0.
        """
        response = await self._send(stack, destination, None, max(expires, self._least))
        return bool(own_contacts(response, user)) if response.ok else None

    async def _send(
        self, stack: Stack, destination: Destination, contact: Contact | None, expires: int
    ) -> Response:
        dialog = Dialog.towards(stack, destination, contact)
        dialog.call_id, dialog.local_cseq = self._call_id, self._cseq
        response = await dialog.send("REGISTER", [("Expires", str(expires))])
        self._cseq = dialog.local_cseq
        return response


def own_contacts(response: Response, user: str) -> list[Address]:
    """The bindings at the address that the request left by, which its Via still has."""
    via = response.via
    default = DEFAULT_PORTS.get(via.transport.lower())
    ours = (user, via.host.lower(), via.port or default)
    listed = response.addresses("Contact")
    return [each for each in listed if (each.uri.user, each.uri.host, each.uri.port or default) == ours]


def granted(response: Response, user: str, asked: int) -> int:
    """10.2.4. Where a proxy has rewritten our Contact, the shortest living one may be ours."""
    own = own_contacts(response, user)
    stated = [number(each.params.get("expires")) for each in own or response.addresses("Contact")]
    seconds = [each for each in stated if each or (own and each is not None)]
    in_header = number(response.headers.get("Expires"))
    return min(asked, min(seconds, default=asked if in_header is None else in_header))
