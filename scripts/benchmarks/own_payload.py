"""How far above the noise a payload of the user's own comes back (docs/own-payload.md).

Each trial is a random 16-QAM grid, sent over simulated cables between two radios: once in three
frames, and once in a frame that has no neighbour.
"""

import numpy as np

import mimo_cfo

TRIALS = 10
LINK: dict = {"snr_db": 30, "clock_error_ppm": 20, "cfo_hz": 47_300, "delay_samples": 300.4}
CASES = {
    "2 x 2, 11 symbols": ({}, {}),
    "1 x 1, 11 symbols": ({"n_tx": 1}, {}),
    "1 x 1, 128 symbols": ({"n_tx": 1, "payload_symbols": 128}, {}),
    "2 x 2, 11 symbols, 1 Hz linewidth": ({}, {"phase_noise_linewidth_hz": 1}),
}


def errors_db(settings: dict, flaws: dict, frames: int) -> list[float]:
    """Each frame's error power, over the noise power per sample."""
    waveform, errors = mimo_cfo.Waveform(payload="own", **settings), []
    for seed in range(TRIALS):
        shape = waveform.payload_symbols, waveform.n_tx, 896, 2
        grid = np.random.default_rng(seed).choice([-3, -1, 1, 3], shape) @ [1, 1j] / 10**0.5
        sent = np.tile(mimo_cfo.make_frame(waveform, grid), frames)
        received = mimo_cfo.simulate_link(sent, "20M", seed=seed, **LINK, **flaws)
        for frame in mimo_cfo.frame_arrays(received, "20M", waveform):
            errors.append(10 * np.log10(np.mean(abs(frame.constellation - grid) ** 2)) + 30)
    return errors


if __name__ == "__main__":
    print("| Link | Among others: median | worst | Alone: median | worst |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        runs = errors_db(*case, frames=3), errors_db(*case, frames=1)
        cells = [f"{figure(run):+.1f} dB" for run in runs for figure in (np.median, max)]
        print("|", " | ".join([name, *cells]), "|")
