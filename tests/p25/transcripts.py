"""Recorded exchanges with dvmfne and dvmbridge."""

from attrs import frozen

from tests.support.shared import shared

LOGIN, SIGNALLING, VOICE = "p25-fne-login", "p25-fne-signalling", "p25-fne-voice"
BRIDGE = "usrp-dvmbridge-p25"


@frozen
class Line:
    datagram: bytes
    meaning: str

    @property
    def kind(self):
        return self.meaning.split()[0].rstrip(";")

    @property
    def values(self):
        return dict(word.split("=") for word in self.meaning.split() if "=" in word)


def server_lines(*names):
    return _lines(names, ("S>A", "S>B"))


def client_lines(*names):
    return _lines(names, ("A>S", "B>S"))


def _lines(names, directions):
    folder = shared("reference/transcripts", "P25 against recordings of dvmfne and dvmbridge")
    texts = [(folder / f"{name}.txt").read_text() for name in names]
    rows = [line.split(maxsplit=2) for text in texts for line in text.splitlines() if line[:3] in directions]
    return [Line(bytes.fromhex(payload), meaning) for _, payload, meaning in rows]
