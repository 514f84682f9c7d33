"""An MDC-1200 modulator and a radio channel for tests. It shares no code with the adapter's own."""

import binascii
import functools

import numpy as np

ALARM, ALARM_TOO, ACKNOWLEDGEMENT = (0x00, 0x80), (0x00, 0x81), (0x20, 0x00)
LEADING_ID, TRAILING_ID = (0x01, 0x80), (0x01, 0x00)
STATUS, RADIO_CHECK, CALL_ALERT = (0x46, 0x03), (0x63, 0x85), (0x35, 0x89)


def _mirrored(number, width):
    return int(f"{number:0{width}b}"[::-1], 2)


def block(kind, unit, last=0):
    """The 112 bits after the sync word, as text."""
    head = bytes([*kind, unit >> 8, unit & 0xFF])
    check = _mirrored(binascii.crc_hqx(bytes(_mirrored(byte, 8) for byte in head), 0), 16) ^ 0xFFFF
    data = int.from_bytes(head + bytes([check & 0xFF, check >> 8, last]), "little")
    parity = (data ^ data << 2 ^ data << 5 ^ data << 6) % 2**56
    plain = f"{parity << 56 | data:0112b}"[::-1]
    return "".join(plain[row::7] for row in range(7))


def on_air(blocks, preamble=7):
    return "01" * 4 * preamble + f"{0x07092A446F:040b}" + blocks


def wave(bits, peak=8000, phase=0.0, delay=0.0, speed=1.0, shift=0.0):
    """At 8 kHz. `delay` is a fraction of a sample, `speed` the clock rate, `shift` hertz of detuning."""
    changes = np.array([bit != before for before, bit in zip("1" + bits, bits, strict=False)])
    fine = 16
    steps = np.arange(int(len(bits) / (1200 * speed) * 8000 * fine))
    hertz = np.where(changes[(steps * 1200 * speed / (8000 * fine)).astype(int)], 1800, 1200) * speed + shift
    return peak * np.sin(phase + 2 * np.pi * np.cumsum(hertz) / (8000 * fine))[int(delay * fine) :: fine]


def stepped_wave(bits, peak=8000, phase=0.0, delay=0.0, speed=1.0, shift=0.0):
    """As `wave`, but a tone changes only on a whole sample, so each change leaves an error in the phase."""
    changes = np.array([bit != before for before, bit in zip("1" + bits, bits, strict=False)])
    places = ((np.arange(int(len(bits) / speed * 20 / 3) - 1) + delay) * speed * 3 / 20).astype(int)
    hertz = np.where(changes[places], 1800, 1200) * speed + shift
    return peak * np.sin(phase + 2 * np.pi * np.cumsum(hertz) / 8000)


def as_frames(signal):
    padded = np.pad(signal, (0, -len(signal) % 160))
    return [frame.tobytes() for frame in np.rint(padded).clip(-32768, 32767).astype("<i2").reshape(-1, 160)]


@functools.cache
def _burst(kind, unit):
    return as_frames(wave(on_air(block(kind, unit))))


def burst(kind, unit):
    """Nine PCM frames."""
    return list(_burst(kind, unit))


def silence(frames):
    return [bytes(320)] * frames


def hiss(frames, level=1500, seed=0):
    return as_frames(np.random.default_rng(seed).normal(0, level, 160 * frames))


def mixed(frames, others):
    one, other = (np.frombuffer(b"".join(each), "<i2").astype(float) for each in (frames, others))
    return as_frames(one + other[: len(one)])


def random_try(random, snr, tilt=0.0, sender=wave):
    """A kind, a unit and its burst in white noise, with everything that a radio path may vary drawn anew.

    `snr` is in dB, against the noise in the whole 4 kHz. `tilt` is the coefficient of a one-zero filter.
    """
    kind, unit = (ALARM, LEADING_ID, TRAILING_ID)[random.integers(3)], int(random.integers(1, 0x10000))
    clean = sender(
        on_air(block(kind, unit)),
        peak=random.choice([-1, 1]) * 32767 * 10 ** (random.uniform(-36, -3) / 20),
        phase=random.uniform(0, 2 * np.pi),
        delay=random.uniform(0, 1),
        speed=random.uniform(0.995, 1.005),
        shift=random.uniform(-5, 5),
    )
    clean = np.convolve(clean, [1, tilt]) / (1 + abs(tilt))
    signal = np.pad(clean, (random.integers(0, 160), 20))
    noise = np.sqrt(np.mean(clean**2) / 10 ** (snr / 10))
    return kind, unit, as_frames(signal + random.normal(0, noise, len(signal)))
