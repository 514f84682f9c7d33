"""What the targets share: inputs as a series of steps, and other implementations' output as seeds."""

from tests.support.shared import SHARED

BREAK = b"\xfe\xfd\xfc"
MAX_STEPS = 40
_PAUSES = (0, 0.02, 0.06, 0.18, 0.5, 1, 2.5, 6)


def script(*steps, pause=0):
    """From (action, bytes) pairs."""
    return BREAK.join(bytes([_PAUSES.index(pause) << 5 | action]) + content for action, content in steps)


def play(data, network, actions):
    """The first byte of each step picks one of `actions`, and how long to wait after it."""
    for step in filter(None, data.split(BREAK)[:MAX_STEPS]):
        actions[(step[0] & 31) % len(actions)](step[1:])
        network.advance(_PAUSES[step[0] >> 5])


def fitted(content, size):
    return content[:size].ljust(size, b"\0")


def dialects(pattern):
    """Nothing where the reference data is absent."""
    return [path.read_bytes() for path in sorted(SHARED.glob(f"reference/dialects/{pattern}"))]


def transcripts(pattern, *directions):
    """For each recording, the datagrams that went in these directions."""
    for path in sorted(SHARED.glob(f"reference/transcripts/{pattern}")):
        rows = (line.split() for line in path.read_text().splitlines() if line.startswith(directions))
        yield [bytes.fromhex(row[1]) for row in rows]


def cuts(stream, choice):
    """Segments of 1 to 128 bytes."""
    size = 1 + (choice >> 1)
    return [stream[at : at + size] for at in range(0, len(stream), size)]
