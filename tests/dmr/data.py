"""A radio's packet data, and reading ours."""

from iwf_dmr import bursts, control, packet_data
from iwf_dmr.bursts import DataType
from iwf_dmr.datagrams import TMS_PORT, read_datagram, write_datagram
from iwf_dmr.packet_data import DataHeader, PacketFormat, Reassembly
from iwf_dmr.tms import read_tms
from iwf_dmr.transmission import DmrTransmission


def stream_of(unit, to=None, talkgroup=None, slot=1):
    return DmrTransmission(control.addressed(unit, to or talkgroup, private=bool(to)), slot, 0x7000 + unit, 1)


def datagram(unit, payload, *, to=None, talkgroup=None, port=TMS_PORT, confirmed=False, slot=1):
    """Confirmed data has rate 3/4 and the send sequence number 5."""
    addresses = unit, to or talkgroup, not to
    content = write_datagram(*addresses, port, bytes(payload), 1)
    header, blocks = packet_data.unconfirmed(*addresses, content)
    if confirmed:
        padding = -(len(content) + 4) % 16
        whole = content + bytes(padding) + packet_data.packet_crc(content + bytes(padding))
        blocks = [bytes([at // 8, 0]) + whole[at : at + 16] for at in range(0, len(whole), 16)]
        fields = {"wants_response": True, "padding": padding, "blocks": len(blocks), "control": 0x58}
        header = DataHeader(format=PacketFormat.CONFIRMED, source=unit, destination=to, **fields)
    stream = stream_of(unit, to, talkgroup, slot)
    rate = DataType.THREE_QUARTER_RATE if confirmed else DataType.HALF_RATE
    return [stream.data(DataType.DATA_HEADER, bytes(header)), *(stream.data(rate, each) for each in blocks)]


def headers_in(packets):
    headers = [each for each in packets if each.is_data and each.kind == DataType.DATA_HEADER]
    return [DataHeader.parse(bursts.payload_of(each.burst)) for each in headers]


def datagrams_in(packets):
    """(header, port, payload) of each packet that no other burst breaks."""
    found, arriving = [], None
    for packet in packets:
        if headers := headers_in([packet]):
            arriving = Reassembly(headers[0], packet.sequence)
        elif not packet.is_data or packet.kind != DataType.HALF_RATE:
            arriving = None
        elif arriving and (content := arriving.add(packet.sequence, bursts.payload_of(packet.burst))):
            found.append((arriving.header, *read_datagram(arriving.header.access_point, content)))
    return found


def messages_in(packets):
    return [read_tms(payload) for _, port, payload in datagrams_in(packets) if port == TMS_PORT]
