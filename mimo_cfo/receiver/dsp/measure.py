"""Run every estimator on an acquired frame."""

import math

import numpy as np

from mimo_cfo.receiver.dsp.detect.acquire import Acquisition
from mimo_cfo.receiver.dsp.detect.thresholds import noise_ceiling
from mimo_cfo.receiver.dsp.estimate.channel import estimate_channel
from mimo_cfo.receiver.dsp.estimate.correct import obvious_dc, symbol_spectra
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate, mmse_weights
from mimo_cfo.receiver.dsp.estimate.likelihood import fit_training
from mimo_cfo.receiver.dsp.estimate.tracking import residual_dc, track_phase
from mimo_cfo.receiver.dsp.paper.rpbe import paper_estimate
from mimo_cfo.receiver.dsp.plan import FrameArrays, Plan
from mimo_cfo.receiver.dsp.runtime.compiled import kernel
from mimo_cfo.receiver.dsp.runtime.vectors import energy, power

# The frame is corrected again, with what the first pass learnt, when the DC or the leakage
# between subcarriers that it left is this share of the noise: 0.2 dB of EVM.
_TOLERATED = 0.05
_MOST_PASSES = 3
_HEARD_SHARE = 1e-3  # of a bare frame's power: one comb leaks less than this into another


@kernel
def measure_frame(
    plan: Plan,
    arrays: FrameArrays,
    samples: np.ndarray,
    frame: Acquisition,
    n_symbols: int,
    measurements: np.ndarray,
) -> int:
    """Fill `measurements[0]` from the frame's first `n_symbols`: all, or 2 to save time.

    Returns the count of symbols up to the last one that arrived intact; 0 if it is no frame.
    """
    out, training = measurements[0], plan.training
    n_rx, n_tx, band = arrays.channel.shape
    size, length = training.fft_size, n_symbols * (training.fft_size + training.prefix)
    dc = frame.dc if n_symbols == 1 else obvious_dc(samples, frame.start, length, length)
    symbol = np.empty((n_rx, size), np.complex64)
    for rx in range(n_rx):
        part, row, level = samples[rx, frame.window :], symbol[rx], dc[rx]
        for n in range(size):
            row[n] = part[n] - level
    out["icfo"], out["fcfo"] = paper_estimate(plan.paper, symbol, arrays.icfo_metric)
    # Only a bare frame takes its SNR from this fit.
    leak = _TOLERATED / 2 if n_symbols == 1 else 0.5
    fit = fit_training(training, samples, frame.window, dc, frame.cfo, leak)
    out["start"], out["window"], out["ambiguous"] = frame.start, frame.window, frame.ambiguous
    out["delay"] = delay = frame.start + training.prefix - frame.window
    out["cfo"] = out["cfo_ts0"] = cfo = fit.cfo
    out["variance"] = out["bound"] = fit.variance
    out["clock"] = out["ber"] = math.nan
    out["damaged"] = False
    for tx in range(n_tx):
        out["evm"][tx] = math.nan

    if n_symbols == 1:
        strengths = np.zeros(n_tx)
        for rx in range(n_rx):
            out["snr"][rx] = fit.signal[rx] / fit.noise[rx]
            for tx in range(n_tx):
                strengths[tx] += energy(fit.taps[rx, tx]) / fit.noise[rx]
        cells = 1.0
        for level in fit.taps[0, 0]:
            cells += n_rx * (level != 0)
        floor = max(cells * noise_ceiling(cells, 4.5), _HEARD_SHARE * strengths.sum())
        for tx in range(n_tx):
            out["heard"][tx] = strengths[tx] >= min(floor, strengths.max())
        margin = min(fit.cfo - training.lowest_cfo, training.highest_cfo - fit.cfo)
        if training.chirped and margin < 3 * math.sqrt(fit.variance):
            out["ambiguous"] = True
        return 1

    spectra = arrays.spectra[:n_symbols]
    noise, heard = np.empty(n_rx), np.empty(n_tx, np.bool_)
    clock, passes = 0.0, 0
    while True:
        symbol_spectra(training, samples, frame.window, dc, cfo, clock, band // 2, spectra)
        estimate_channel(
            plan.channel, plan.reference, spectra[1], delay, arrays.channel, noise, heard
        )
        track = track_phase(plan.tracking, spectra, arrays.channel, noise, clock)
        passes += 1
        if math.isnan(track.cfo):
            break
        out["cfo"], out["clock"] = cfo + track.cfo, track.clock
        out["variance"], out["bound"] = track.variance, track.bound
        left = residual_dc(plan.tracking, training, spectra, arrays.channel, track, cfo)
        leakage = math.pi**2 / 3 * (track.cfo**2 + ((track.clock - clock) * band) ** 2 / 12)
        worst = 0.0
        for rx in range(n_rx):
            worst = max(worst, (power(left[rx]) + leakage * fit.signal[rx]) / noise[rx])
            dc[rx] += left[rx]
        if worst < _TOLERATED or passes == _MOST_PASSES:
            break
        cfo, clock = cfo + track.cfo, track.clock

    # The reference symbol matches a channel made from itself even when the timing is wrong.
    if not (track.intact[0] or (n_symbols > 2 and track.intact[2])):
        return 0
    for rx in range(n_rx):
        out["snr"][rx] = fit.signal[rx] / noise[rx]
    for tx in range(n_tx):
        out["heard"][tx] = heard[tx]
    whole, out["damaged"] = 1, not track.steady
    for i in range(n_symbols):
        if track.intact[i]:
            whole = i + 1
        else:
            out["damaged"] = True
    if n_symbols > 2:
        payload = plan.payload
        mmse_weights(payload, arrays.channel, noise, arrays.weights)
        errors, wrong = demodulate(
            payload,
            arrays.weights,
            spectra[2:],
            track.phases_rad[2:],
            track.slopes_rad[2:],
            arrays.points,
        )
        wrong_bits = bits = 0
        for tx in range(n_tx):
            if heard[tx]:
                out["evm"][tx] = errors[tx] / payload.energies[tx]
                wrong_bits += wrong[tx]
                bits += 2 * payload.bits_per_axis * payload.points[tx]
        out["ber"] = wrong_bits / bits
    return whole
