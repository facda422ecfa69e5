"""Run every estimator on an acquired frame, and write down what they find.

Each step fills its own fields of `out`, one `MEASUREMENT` record. Frequencies are in subcarrier
spacings throughout.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.jit.kernel import kernel
from mimo_cfo.receiver.dsp.estimate.acquisition import Acquisition
from mimo_cfo.receiver.dsp.estimate.antennas import antenna_turns
from mimo_cfo.receiver.dsp.estimate.carrier_phase import measure_carrier_phase
from mimo_cfo.receiver.dsp.estimate.channel import ChannelFit, estimate_channel
from mimo_cfo.receiver.dsp.estimate.comb_leakage import noise_without_leakage
from mimo_cfo.receiver.dsp.estimate.correct import obvious_dc, symbol_spectra
from mimo_cfo.receiver.dsp.estimate.dc import residual_dc
from mimo_cfo.receiver.dsp.estimate.demodulate import demodulate, mmse_weights
from mimo_cfo.receiver.dsp.estimate.forecast import Forecast, learn, starting_point
from mimo_cfo.receiver.dsp.estimate.likelihood import TrainingFit, fit_training
from mimo_cfo.receiver.dsp.estimate.significance import PATH_SIGMAS, PLAIN_SIGMAS, noise_ceiling
from mimo_cfo.receiver.dsp.estimate.tracking import Track, track_phase
from mimo_cfo.receiver.dsp.estimate.wander import Wander
from mimo_cfo.receiver.dsp.plan import FrameBuffers, Plan
from mimo_cfo.receiver.dsp.runtime.vectors import copy, energy, power

# A frame is corrected again, with what the last pass learnt, while the DC and the leakage between
# subcarriers that are left exceed this share of the noise. It is 0.2 dB of EVM; less costs time.
_TOLERATED = 0.05
_MOST_PASSES = 3  # each leaves about the square of the last one's error, so a fourth adds nothing
# Leakage, as a share of the noise, at which the training fit stops. A bare frame takes its SNR
# from that fit, and 0.025 is 0.1 dB. A full frame needs only a start for its own fit.
_BARE_LEAK, _FULL_LEAK = 0.025, 0.5
# A training symbol whose standard error is above this, in subcarriers, lies under a burst: noise
# alone gives 0.025 in the weakest frame that can be found. The detector's CFO is then the start.
_VAGUE_TRAINING = 0.05
_HEARD_SHARE = 1e-3  # of a bare frame's power: one comb leaks less than this into another


class FrameFit(NamedTuple):
    """The last pass over a full frame. Its spectra and channel are in the `FrameBuffers`."""

    mixer_cfo: float
    """What the samples were shifted down by. `track.cfo` is what that left."""
    track: Track
    link: ChannelFit


@kernel
def measure_frame(
    plan: Plan,
    arrays: FrameBuffers,
    samples: np.ndarray,
    frame: Acquisition,
    with_payload: bool,
    measurements: np.ndarray,
) -> int:
    """Fill `measurements[0]` from `(n_rx, n)` samples. Leaving out the payload saves time.

    Returns the symbols that the frame occupies: all, fewer if its end was lost, or 0 if it turns
    out to be no frame.
    """
    out = measurements[0]
    out["row"] = measurements.size - 1  # This differs for each frame of one call.
    _begin_record(plan, frame, out)
    if arrays.spectra.shape[0] == 1:
        return _measure_bare_frame(plan, arrays, samples, frame, out)
    return _measure_full_frame(plan, arrays, samples, frame, with_payload, out)


@kernel
def _measure_bare_frame(
    plan: Plan, arrays: FrameBuffers, samples: np.ndarray, frame: Acquisition, out: Any
) -> int:
    """Everything comes from the training symbol."""
    training = plan.training
    fit = _measure_training(plan, arrays, samples, frame, frame.dc, _BARE_LEAK, out)
    for rx in range(fit.noise.size):
        noise = noise_without_leakage(training, fit.spectra[rx], fit.noise[rx], _BARE_LEAK)
        out["snr"][rx] = fit.signal[rx] / noise
    _note_combs_heard(fit, out)
    _note_wander(Wander(fit.bend, fit.bend, 1, 1.0, 1.0), out)
    # Chu training repeats at the range's edge, so an estimate that near it may have wrapped.
    margin = min(fit.cfo - training.lowest_cfo, training.highest_cfo - fit.cfo)
    if training.chirped and margin < PLAIN_SIGMAS * math.sqrt(fit.variance):
        out["ambiguous"] = True
    return 1


@kernel
def _measure_full_frame(
    plan: Plan,
    arrays: FrameBuffers,
    samples: np.ndarray,
    frame: Acquisition,
    with_payload: bool,
    out: Any,
) -> int:
    """The training symbol gives a first CFO, and all symbols together the final one."""
    spectra = arrays.spectra if with_payload else arrays.spectra[:2]
    length = len(spectra) * (plan.training.fft_size + plan.training.prefix)
    dc = obvious_dc(samples, frame.start, length, length, arrays.forecast.dc)
    first = _measure_training(plan, arrays, samples, frame, dc, _FULL_LEAK, out)
    fit = _fit_frame(plan, samples, frame, dc, first, arrays.forecast, spectra, arrays.channel)
    intact = fit.track.screening.intact
    # The reference symbol matches a channel made from itself even when the timing is wrong.
    if not (intact[0] or (intact.size > 2 and intact[2])):
        return 0
    if math.isnan(fit.track.cfo) and first.variance > _VAGUE_TRAINING**2:
        return 0  # A burst covers both the training and the reference symbol: nothing is known.
    _note_fit(first, fit, out)
    _note_antennas(plan, fit, out)
    if not (out["damaged"] or out["interfered"]):
        learn(arrays.forecast, out["cfo"], out["clock"], dc)
    phases, slopes, clean = fit.track.phases_rad, fit.track.slopes_rad, fit.track.clean
    out["phase_row"] = measure_carrier_phase(
        arrays.carrier, arrays.channel, fit.link.noise, phases, slopes, clean, fit.mixer_cfo, out
    )
    if len(arrays.kept_channels):
        copy(arrays.channel.reshape(-1), arrays.kept_channels[out["row"]].reshape(-1))
    if len(spectra) > 2:
        _score_payload(plan, arrays, fit, out)
    occupied = intact.size
    while not intact[occupied - 1]:
        occupied -= 1
    return len(arrays.spectra) if occupied == intact.size else occupied


@kernel
def _begin_record(plan: Plan, frame: Acquisition, out: Any) -> None:
    """Note the timing, and blank what only some frames can give."""
    out["start"], out["window"], out["ambiguous"] = frame.start, frame.window, frame.ambiguous
    out["delay"] = frame.start + plan.training.prefix - frame.window
    out["clock"] = out["ber"] = out["misfit"] = math.nan
    out["white_gain"] = out["walk_gain"] = 1.0
    out["damaged"] = out["interfered"] = False
    for tx in range(plan.training.combs.size):
        out["evm"][tx] = math.nan


@kernel
def _measure_training(
    plan: Plan,
    arrays: FrameBuffers,
    samples: np.ndarray,
    frame: Acquisition,
    dc: np.ndarray,
    leak: float,
    out: Any,
) -> TrainingFit:
    """Fit the training symbol by maximum likelihood, and set it aside for the paper's estimator."""
    for rx in range(dc.size):
        part, row, level = samples[rx, frame.window :], arrays.training[out["row"], rx], dc[rx]
        for n in range(row.size):
            row[n] = part[n] - level
    fit = fit_training(plan.training, samples, frame.window, dc, frame.cfo, leak)
    out["cfo"] = out["cfo_ts0"] = fit.cfo
    out["variance"] = out["bound"] = fit.variance
    return fit


@kernel
def _note_combs_heard(fit: TrainingFit, out: Any) -> None:
    """A TX antenna is heard if its taps hold more than noise, or another's leakage, would."""
    n_rx, n_tx, _ = fit.taps.shape
    strengths = np.zeros(n_tx)
    for rx in range(n_rx):
        for tx in range(n_tx):
            strengths[tx] += energy(fit.taps[rx, tx]) / fit.noise[rx]
    cells = 1.0  # the taps that the fit kept, which are the same for every link
    for level in fit.taps[0, 0]:
        cells += n_rx * (level != 0)
    floor = max(cells * noise_ceiling(cells, PATH_SIGMAS), _HEARD_SHARE * strengths.sum())
    for tx in range(n_tx):
        out["heard"][tx] = strengths[tx] >= min(floor, strengths.max())


@kernel
def _fit_frame(
    plan: Plan,
    samples: np.ndarray,
    frame: Acquisition,
    dc: np.ndarray,
    first: TrainingFit,
    forecast: Forecast,
    spectra: np.ndarray,
    channel: np.ndarray,
) -> FrameFit:
    """Correct, estimate the channel and track the phase, until little is left to correct."""
    zero_bin, delay = channel.shape[2] // 2, frame.start + plan.training.prefix - frame.window
    cfo = first.cfo if first.variance < _VAGUE_TRAINING**2 else frame.cfo
    (cfo, clock), passes, ahead = starting_point(forecast, cfo), 0, forecast.upcoming
    while True:
        symbol_spectra(
            plan.training, samples, frame.window, dc, cfo, clock, zero_bin, spectra, ahead
        )
        link = estimate_channel(
            plan.channel, plan.reference, spectra[1], delay, frame.tx_lags, channel
        )
        track = track_phase(plan.symbols, spectra, channel, link.noise, clock)
        passes += 1
        if math.isnan(track.cfo) or passes == _MOST_PASSES:
            return FrameFit(cfo, track, link)
        left = residual_dc(plan.symbols, plan.training, spectra, channel, track, cfo)
        clock_left = 0.0 if math.isnan(track.clock) else track.clock - clock
        # A subcarrier that is off by e spacings leaks (pi e)^2 / 3 of its power into the others.
        leakage = math.pi**2 / 3 * (track.retune**2 + (clock_left * zero_bin) ** 2 / 3)
        worst = 0.0
        for rx in range(dc.size):
            worst = max(worst, (power(left[rx]) + leakage * first.signal[rx]) / link.noise[rx])
            dc[rx] += left[rx]
        if worst < _TOLERATED:
            return FrameFit(cfo, track, link)
        cfo, clock = cfo + track.retune, clock + clock_left


@kernel
def _note_fit(first: TrainingFit, fit: FrameFit, out: Any) -> None:
    """The whole frame's figures replace the training symbol's, if it could give them."""
    track, link = fit.track, fit.link
    if not math.isnan(track.cfo):
        out["cfo"], out["clock"] = fit.mixer_cfo + track.cfo, track.clock
        out["variance"], out["bound"] = track.variance, track.bound
        _note_wander(track.wander, out)
    # Under a burst, or at another gain, the training symbol's power gives way to the channel's.
    screening = track.screening
    is_typical = not screening.hit[0] and (screening.level[0] or not screening.level[1])
    for rx in range(first.signal.size):
        signal = first.signal[rx] if is_typical else track.signal[rx]
        out["snr"][rx] = signal / link.noise[rx]
    for tx in range(link.heard.size):
        out["heard"][tx] = link.heard[tx]
    out["damaged"] = not track.whole
    for hit in screening.hit:
        out["interfered"] = out["interfered"] or hit


@kernel
def _note_wander(wander: Wander, out: Any) -> None:
    """For `add_phase_noise`, which runs once the search has settled on its frames."""
    out["misfit"], out["bend"], out["freedom"] = wander.misfit, wander.bend, wander.freedom
    out["white_gain"], out["walk_gain"] = wander.white_gain, wander.walk_gain


@kernel
def _note_antennas(plan: Plan, fit: FrameFit, out: Any) -> None:
    """Each antenna's own CFO, which is NaN for one that has no link."""
    links, cfo, per_cfo = fit.track.links, fit.mixer_cfo + fit.track.cfo, plan.symbols.symbol_rad
    rx_turns, tx_turns = antenna_turns(links)
    for rx in range(rx_turns.size):
        out["cfo_rx"][rx] = cfo + rx_turns[rx] / per_cfo
    for tx in range(tx_turns.size):
        out["cfo_tx"][tx] = cfo + tx_turns[tx] / per_cfo


@kernel
def _score_payload(plan: Plan, arrays: FrameBuffers, fit: FrameFit, out: Any) -> None:
    """EVM and BER of the streams that were heard."""
    payload, track, link = plan.payload, fit.track, fit.link
    mmse_weights(payload, arrays.channel, link.noise, link.noise_shape, arrays.weights)
    errors, wrong = demodulate(
        payload,
        arrays.weights,
        arrays.spectra[2:],
        track.phases_rad[2:],
        track.slopes_rad[2:],
        arrays.points,
    )
    wrong_bits = bits = 0
    for tx in range(link.heard.size):
        if link.heard[tx]:
            out["evm"][tx] = errors[tx] / payload.energies[tx]
            wrong_bits += wrong[tx]
            bits += 2 * payload.bits_per_axis * payload.points[tx]
    out["ber"] = wrong_bits / bits
