"""The paper's figure 4, MSE against SNR for 1, 2 and 4 RX antennas, with an estimator of our own.

Run it with `python examples/own_estimator.py`. It writes own-estimator.png and own-estimator.csv.
"""

import numpy as np

import mimo_cfo


def comb_energy(symbol: np.ndarray, waveform: mimo_cfo.Waveform, steps: int = 16) -> float:
    """The shift, in spacings, that brings most energy onto the combs: a grid, then a parabola."""
    spacing = waveform.comb_spacing
    power = abs(np.fft.fft(symbol, steps * waveform.fft_size)) ** 2
    folded = power.reshape(-1, steps * spacing).sum(axis=0)
    energy = np.sum([np.roll(folded, -steps * comb) for comb in waveform.combs], axis=0)
    peak = energy.argmax()
    before, top, after = energy.take([peak - 1, peak, peak + 1], mode="wrap")
    shift = (peak + (after - before) / (4 * top - 2 * before - 2 * after)) / steps
    return float((shift + spacing / 2) % spacing - spacing / 2)


if __name__ == "__main__":
    result = mimo_cfo.sweep(["rpbe", comb_energy], vary={"n_rx": [1, 2, 4]}, trials=300)
    result.save("own-estimator", overwrite=True)
    for row in result.rows:
        if row["snr_db"] == 20:
            print("{estimator}, {n_rx} RX: {above_crb_db:+.1f} dB from the bound".format(**row))
