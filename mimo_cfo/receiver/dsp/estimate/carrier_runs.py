"""Unwrap the carrier's phase from frame to frame, and start a new run wherever that is in doubt.

Two frames' own CFOs predict the phase between them, which settles the whole turns. The run goes on
only if the channel is the same, the frame came on time, the prediction is sharp enough to count
turns, and the measured phase agrees with it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mimo_cfo.common.tuning import Tuning
from mimo_cfo.jit.kernel import kernel
from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.estimate.carrier_phase import (
    ANTENNAS,
    CHANNEL,
    LATENESS,
    wrapped,
)
from mimo_cfo.results.missed import WORST_CLOCK_ERROR
from mimo_cfo.transmitter.waveform import Waveform

# A surprise is the measured phase less the predicted one. It is never accepted beyond a quarter
# turn, so a slip takes an error of three quarters: 8 sigma of the vaguest prediction allowed.
_MOST_SURPRISE_RAD, _VAGUEST_RAD = math.pi / 2, 0.6
_JUMP_SIGMAS = 7.0  # sigma is partly learnt, so this is about one false break in 10^9 frames
_LEAST_JUMP_RAD = 0.005  # with no noise, rounding must not count as a jump
_LEARNING_FRAMES = 32
_LEARNT_SIGMAS = 4.0  # caps what one surprise adds to `scatter`, so a jump hides no later one
_LONGEST_SILENCE_S = 1.0  # beyond this an oscillator may have strayed and come back unseen
# Timing may step by this many samples, as a sender's does when it follows a clock in whole samples.
# Lost samples step it too, but also take their share of the phase, which gives them away.
_TIMING_STEP = 4.5
_STEP_SIGMAS = 3.0
_CLOCK_WANDER = 1e-6  # of the period, since it was learnt
_PERIODS_REMEMBERED = 1024

_STATE = np.dtype(
    [
        ("run", np.int64),
        ("channel", np.float64),  # of the previous frame; NaN makes the next one start a run
        ("middle", np.float64),  # the previous frame's, in samples
        ("arrival", np.float64),
        ("phase_rad", np.float64),
        ("phase_variance", np.float64),
        ("rate", np.float64),  # its CFO, in radians per sample
        ("rate_variance", np.float64),
        ("scatter", np.float64),  # mean square surprise from one period to the next
        ("steps", np.float64),  # how many surprises that has seen
        ("period", np.float64),  # in samples of the receiver's clock
        ("periods", np.float64),  # how many that was measured over
        ("odd_spacing", np.float64),  # the previous spacing, if it did not fit the period
    ]
)


class Phases(NamedTuple):
    """Arrays with an entry or a row for each frame. `FrameResult` explains them."""

    run: np.ndarray
    """-1 for a frame with no phase."""
    phase_rad: np.ndarray
    std_rad: np.ndarray
    whole: np.ndarray
    """Whether every symbol has a phase."""
    symbols_urad: np.ndarray
    rx_rad: np.ndarray
    tx_rad: np.ndarray


class PhaseFollower:
    """Follows the phase through one stream's frames."""

    def __init__(self, waveform: Waveform, n_rx: int, sample_rate_hz: float) -> None:
        self._waveform = waveform
        self._n_rx = n_rx
        self._longest_silence = _LONGEST_SILENCE_S * sample_rate_hz
        self._states = np.zeros(1, _STATE)
        self._states["run"], self._states["channel"] = -1, math.nan
        self._states["period"] = waveform.frame_period
        self._end_sample = 0
        self._tuning: Tuning | None = None

    def note_block(self, block: Block) -> None:
        """Call before a block's frames. A retune, a seek or a gap of unknown length ends a run."""
        tuning, lost = block.tuning, block.start_sample - self._end_sample
        has_samples = block.samples.shape[1] > 0
        is_uncounted = block.after_seek or (block.after_gap and not lost)
        if is_uncounted or (has_samples and (lost < 0 or tuning != self._tuning)):
            self._states["channel"] = math.nan
        if has_samples:
            self._end_sample, self._tuning = block.end_sample, tuning

    def follow(self, measurements: np.ndarray, phase_rows: np.ndarray) -> Phases:
        """Take the next `MEASUREMENT` records, and each one's row of `CarrierArrays.phase_rows`."""
        waveform, count = self._waveform, measurements.size
        between = phase_rows[:, ANTENNAS : -waveform.n_symbols]
        phases = Phases(
            np.full(count, -1),
            np.full(count, math.nan),
            np.full(count, math.nan),
            np.zeros(count, bool),
            np.zeros((count, waveform.n_symbols), np.int64),
            between[:, : self._n_rx].copy(),
            between[:, self._n_rx :].copy(),
        )
        sizes = waveform.fft_size, waveform.prefix, self._longest_silence
        _follow(self._states, measurements, phase_rows, *sizes, phases)
        return phases


@kernel
def _follow(
    states: np.ndarray,
    measurements: np.ndarray,
    phase_rows: np.ndarray,
    fft_size: int,
    prefix: int,
    longest_silence: float,
    out: Phases,
) -> None:
    """Fill in `out` for each frame that has a phase."""
    state, n_symbols, symbol = states[0], out.symbols_urad.shape[1], fft_size + prefix
    for i in range(measurements.size):
        frame, row, to_rate = measurements[i], phase_rows[i], math.tau / fft_size
        if frame["phase_row"] < 0 or frame["damaged"] or frame["ambiguous"]:
            continue
        rate, rate_variance = frame["cfo"] * to_rate, frame["variance"] * to_rate**2
        middle = max(frame["start"], 0.0) + n_symbols * symbol / 2
        first_window = frame["start"] + prefix - frame["delay"] + (fft_size - 1) / 2 - middle

        # Each symbol's phase is carried along the frame's own CFO to its middle.
        phases_rad, times = row[-n_symbols:], first_window + symbol * np.arange(n_symbols)
        count = total_rad = total_time = squares = 0.0
        for s in range(n_symbols):
            if not math.isnan(phases_rad[s]):
                count += 1
                total_rad += phases_rad[s] - rate * times[s]
                total_time += times[s]
                squares += times[s] ** 2
        phase_rad, mean_time = total_rad / count, total_time / count
        # The bound on the CFO is a symbol's phase variance over the spread of the symbols' times.
        symbol_variance = frame["bound"] * to_rate**2 * (squares - count * mean_time**2)
        variance = symbol_variance / count + rate_variance * mean_time**2

        arrival = frame["start"] + row[LATENESS]
        periods, step = _count_periods(state, arrival - state["arrival"], frame["clock"])
        is_recent = periods == 1 or middle - state["middle"] <= longest_silence
        predicted_rad = math.nan
        if row[CHANNEL] == state["channel"] and periods and is_recent:
            now = (middle, phase_rad, variance, rate, rate_variance)
            predicted_rad = _predict(state, now, periods, step)
        if math.isnan(predicted_rad):
            state["run"] += 1
            predicted_rad = 0.0
        state["phase_rad"] = predicted_rad + wrapped(phase_rad - predicted_rad)
        state["channel"], state["middle"], state["arrival"] = row[CHANNEL], middle, arrival
        state["phase_variance"], state["rate"], state["rate_variance"] = (
            variance,
            rate,
            rate_variance,
        )

        out.run[i], out.phase_rad[i] = state["run"], state["phase_rad"]
        out.std_rad[i], out.whole[i] = math.sqrt(variance), count == n_symbols
        if count == n_symbols:
            for s in range(n_symbols):
                out.symbols_urad[i, s] = round(1e6 * (phases_rad[s] - rate * times[s] - phase_rad))


@kernel
def _count_periods(state: Any, spacing: float, clock: float) -> tuple[float, float]:
    """The periods in `spacing` samples, 0 for a frame not on time, and the samples it is late.

    The period is learnt, since the sender's clock is not ours. Two equal spacings in a row that do
    not fit it become the period, since the sender's setting may not be ours either.
    """
    period, seen = state["period"], state["periods"]
    periods = np.rint(spacing / period)
    off = spacing - periods * period
    if seen:  # Each end of the stretch that it was learnt over may be off by a sample.
        doubt = _CLOCK_WANDER * spacing + 2 * periods / seen
    else:
        doubt = (WORST_CLOCK_ERROR + (0.0 if math.isnan(clock) else abs(clock))) * spacing
    is_first, odd_spacing, state["odd_spacing"] = state["run"] < 0, state["odd_spacing"], 0.0
    if is_first:
        return 0.0, 0.0
    if periods >= 1 and abs(off) <= _TIMING_STEP + doubt:
        state["periods"] = min(seen + periods, _PERIODS_REMEMBERED)
        state["period"] += off / max(state["periods"], periods)
        return float(periods), float(off) if seen else 0.0
    if spacing > _TIMING_STEP and abs(spacing - odd_spacing) <= 1.5:
        state["period"], state["periods"] = spacing, 1
    else:
        state["odd_spacing"] = spacing
    return 0.0, 0.0


@kernel
def _predict(
    state: Any, now: tuple[float, float, float, float, float], periods: float, step: float
) -> float:
    """The unwrapped phase expected of this frame, or NaN if the run cannot go on to it.

    `step` is the samples by which the frame came late.
    """
    middle, phase_rad, variance, rate, rate_variance = now
    elapsed, rate_doubt = middle - state["middle"], rate_variance + state["rate_variance"]
    predicted_rad = state["phase_rad"] + elapsed * (rate + state["rate"]) / 2
    surprise_rad = wrapped(phase_rad - predicted_rad)
    # What the frames say of their own errors, or what surprises have shown, whichever is more.
    own = variance + state["phase_variance"] + elapsed**2 * rate_doubt / 4
    expected = max(own, state["scatter"] * periods**2)
    if periods == 1:
        state["steps"] = min(state["steps"] + 1, _LEARNING_FRAMES)
        capped = min(surprise_rad**2, _LEARNT_SIGMAS**2 * max(expected, _LEAST_JUMP_RAD**2))
        state["scatter"] += (capped - state["scatter"]) / state["steps"]
    # If the CFO changed by more than its noise, the moment of the change is not known.
    change = max(0.0, (rate - state["rate"]) ** 2 - _STEP_SIGMAS**2 * rate_doubt)
    is_vague = expected + change * elapsed**2 / 4 > _VAGUEST_RAD**2
    sigma_rad = math.sqrt(expected)
    limit_rad = min(max(_JUMP_SIGMAS * sigma_rad, _LEAST_JUMP_RAD), _MOST_SURPRISE_RAD)
    # Had samples gone missing to make the frame early, they would have left this surprise.
    lost_rad = -step * rate if abs(step) > 0.5 else 0.0
    shows_loss = min(abs(surprise_rad), abs(lost_rad)) > _STEP_SIGMAS * sigma_rad
    shows_loss = shows_loss and abs(surprise_rad - lost_rad) < abs(surprise_rad)
    if is_vague or shows_loss or abs(surprise_rad) > limit_rad:
        return math.nan
    return float(predicted_rad)
