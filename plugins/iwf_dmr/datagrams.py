"""UDP over IPv4 in a data packet, with whole or compressed headers (ETSI TS 102 361-3)."""

from struct import pack

from iwf_dmr.packet_data import COMPRESSED_UDP, IP

LRRP_PORT, TMS_PORT = 4001, 4007

_RADIO_NETWORK, _GROUP_NETWORK = 12, 225
"""Motorola's defaults for the first octet of an address. The other three are the DMR ID."""
_UDP, _TIME_TO_LIVE, _IP_HEADER, _UDP_HEADER = 17, 64, 20, 8
_PORT_IDS = {95: LRRP_PORT, 98: TMS_PORT}
"""Motorola's, from the range that the standard leaves to makers."""


def read_datagram(access_point: int, content: bytes) -> tuple[int, bytes] | None:
    """The destination port and the payload. None for anything but a whole datagram to a known port ID."""
    if access_point == IP:
        return _read_whole(content)
    return _read_compressed(content) if access_point == COMPRESSED_UDP else None


def write_datagram(
    source: int, destination: int, is_group: bool, port: int, payload: bytes, number: int
) -> bytes:
    """From and to the same port. `number` tells it from the sender's other datagrams."""
    network = _GROUP_NETWORK if is_group else _RADIO_NETWORK
    addresses = pack("!II", _RADIO_NETWORK << 24 | source, network << 24 | destination)
    length = _UDP_HEADER + len(payload)
    ip = pack("!BxHHxxBB", 0x45, _IP_HEADER + length, number & 0xFFFF, _TIME_TO_LIVE, _UDP)
    udp = pack("!HHH", port, port, length)
    udp_sum = _checksum(addresses + pack("!HH", _UDP, length) + udp + payload)
    return ip + _checksum(ip + addresses) + addresses + udp + udp_sum + payload


def _read_whole(content: bytes) -> tuple[int, bytes] | None:
    """The packet's CRC has covered all this, so the checksums are not read."""
    if len(content) < _IP_HEADER:
        raise ValueError("an IP header is cut short")
    is_fragment = int.from_bytes(content[6:8]) & 0x3FFF
    if content[0] >> 4 != 4 or content[9] != _UDP or is_fragment:
        return None
    udp = content[4 * (content[0] & 0xF) :]
    length = int.from_bytes(udp[4:6])
    if not _UDP_HEADER <= length <= len(udp):
        raise ValueError("a UDP datagram is cut short")
    return int.from_bytes(udp[2:4]), udp[_UDP_HEADER:length]


def _read_compressed(content: bytes) -> tuple[int, bytes] | None:
    """A port whose ID is 0 follows the header in full."""
    port_ids = [each & 0x7F for each in content[3:5]]
    start = 5 + 2 * port_ids.count(0)
    if len(content) < start:
        raise ValueError("a compressed UDP header is cut short")
    port = _PORT_IDS.get(port_ids[1]) if port_ids[1] else int.from_bytes(content[start - 2 : start])
    return None if port is None else (port, content[start:])


def _checksum(data: bytes) -> bytes:
    """RFC 1071. It is never zero, which UDP would take for no checksum."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
