"""Send a text as a 16-QAM grid of our own, on two streams, and read it back.

    python examples/text_message.py                # the simulated link
    python examples/text_message.py b210 1M 40     # profile, sample rate and TX gain

With a radio this transmits. Put an attenuator of at least 30 dB in each cable.
"""

import sys

import numpy as np

import mimo_cfo

TEXT = "Two antennas, one symbol, and any text of up to 800 bytes. Grüße!"
profile, rate, gain_db = sys.argv[1:] or ("sim-air", "20M", 0)
waveform = mimo_cfo.Waveform(payload="own", payload_symbols=1)
grid = np.zeros((1, 2, 896), complex)  # (symbol, TX antenna, subcarrier from -448 on)
used = np.r_[46:446, 451:851]  # clear of DC and the band's edges, where radios are poor
levels = np.array([-3, -1, 1, 3]) / 10**0.5
# Without scrambling, bytes that repeat would add up to one loud peak.
scrambler = np.random.default_rng(0).integers(256, size=len(used), dtype=np.uint8)

data = np.frombuffer(TEXT.encode().ljust(len(used)), np.uint8) ^ scrambler
pairs = np.unpackbits(data).reshape(1, 2, -1, 2, 2) @ [2, 1]  # two bits each for I and Q
grid[..., used] = levels[pairs] @ [1, 1j]

with mimo_cfo.Instrument(profile, waveform, sample_rate_hz=rate) as radio:
    radio.transmit(tx_gain_db=gain_db, payload=grid)
    point = radio.measure(frames=1, arrays=True)
if not point.arrays:
    sys.exit(point.findings[0].message)

points = point.arrays[0].constellation[..., used]
pairs = abs(np.stack([points.real, points.imag], -1)[..., None] - levels).argmin(-1)
data = np.packbits(np.stack([pairs >> 1, pairs & 1], -1)) ^ scrambler
print(data.tobytes().decode(errors="replace").rstrip())
