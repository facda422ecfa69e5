"""Plot each stream's EVM against the TX gain, and write evm-against-gain.png.

    python examples/evm_against_gain.py                   # the simulated link
    python examples/evm_against_gain.py b210 1M 20 50     # profile, rate, lowest and highest gain

With a radio this transmits. Put an attenuator of at least 30 dB in each cable.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import mimo_cfo

profile, rate, lowest_db, highest_db = sys.argv[1:] or ("sim-cable", "20M", -25, 20)
gains_db = np.linspace(float(lowest_db), float(highest_db), 10).round()
evms_db = np.full((len(gains_db), 2), np.nan)

with mimo_cfo.Instrument(profile, sample_rate_hz=rate) as radio:
    radio.transmit(tx_gain_db=gains_db[0])
    for step, gain_db in enumerate(gains_db):
        radio.set(tx_gain_db=gain_db)
        point = radio.measure(frames=10)
        evms_db[step] = point.summary["evm_db"]  # None, with no frame, becomes NaN.
        causes = [finding.cause for finding in point.findings]
        print(f"{gain_db:g} dB: EVM {evms_db[step].mean():.1f} dB", *causes)
        if "clipping" in causes:  # More gain would only overdrive the receiver further.
            break

plt.plot(gains_db, evms_db, "o-", label=["TX 0", "TX 1"])
plt.gca().set(xlabel="TX gain (dB)", ylabel="EVM (dB)", title=f"{profile}, sample rate {rate}")
plt.grid()
plt.legend()
plt.savefig("evm-against-gain.png")
