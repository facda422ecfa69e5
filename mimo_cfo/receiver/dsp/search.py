"""The loop from a block of samples to measured frames: one call, outside the GIL."""

import math

import numpy as np

from mimo_cfo.receiver.dsp.buffer import SEARCH_SAMPLES, Feed, StreamBuffer, take_in
from mimo_cfo.receiver.dsp.detect.acquire import FRAME, TRAINING_ONLY, acquire
from mimo_cfo.receiver.dsp.detect.gate import adapt, next_candidate
from mimo_cfo.receiver.dsp.detect.locate import locate_chirp, locate_comb
from mimo_cfo.receiver.dsp.measure import measure_frame
from mimo_cfo.receiver.dsp.plan import FrameArrays, Plan
from mimo_cfo.receiver.dsp.runtime.compiled import kernel

_STEADY_CFO = 0.1  # subcarriers from one frame to the next


@kernel
def _search(plan: Plan, buffer: StreamBuffer, length: int) -> tuple[int, float]:
    """Move on to the next burst: its rough start and comb frequency, which is NaN for none yet."""
    state, samples, hop = buffer.states[0], buffer.samples, plan.gate.hop
    state["position"], pair, peak_bin, state["raised"] = next_candidate(
        plan.gate, samples, state["position"], state["filled"] - 3 * hop, state["raised"]
    )
    frame_end = state["position"] + length + buffer.margin
    state["wanted"] = state["filled"] + 1 if peak_bin < 0 else frame_end
    if state["filled"] < state["wanted"]:
        return 0, math.nan
    state["position"] = pair + hop
    if plan.training.chirped:
        rough, frequency = locate_chirp(plan.locate, samples, pair, peak_bin, state["earliest"])
    else:
        rough, frequency = locate_comb(plan.locate, samples, pair, state["earliest"])
    if math.isnan(frequency):
        state["raised"] = adapt(state["raised"], False)
    return rough, frequency


@kernel
def find_frames(
    plan: Plan,
    arrays: FrameArrays,
    buffer: StreamBuffer,
    feed: Feed,
    taken: int,
    n_symbols: int,
    measurements: np.ndarray,
) -> tuple[int, int]:
    """Measure frames until the feed, of which `taken` samples are in, or `measurements` run out.

    Returns the frames measured and the samples now taken. If `measurements` is full, the last
    frame's samples are still in the buffer. A decision is made only once every sample it could
    read is there, so the result does not depend on how the stream was cut.

    While frames keep their period and CFO, and the silence is too short to hide one, the next is
    first sought where it is due. That saves the search; if it fails, the search runs after all.
    """
    state, samples, training = buffer.states[0], buffer.samples, plan.training
    symbol, frame_symbols = training.fft_size + training.prefix, arrays.spectra.shape[0]
    length, count = frame_symbols * symbol, 0
    while count < measurements.size:
        if state["filled"] < state["wanted"]:
            if taken == feed.size:
                break
            missing = state["wanted"] - state["filled"]
            more = min(feed.size - taken, missing if missing > 1 else SEARCH_SAMPLES)
            take_in(buffer, feed, taken, more)
            taken += more
            continue
        predicted = state["next_start"] >= 0
        if predicted:
            rough, frequency = state["next_start"] - state["origin"], state["last_cfo"]
            state["wanted"] = rough + length + buffer.margin
            if state["filled"] < state["wanted"]:
                continue
            state["next_start"] = -1
        else:
            rough, frequency = _search(plan, buffer, length)
            if math.isnan(frequency):
                continue
        frame = acquire(
            training,
            plan.reference,
            frame_symbols == 1,
            samples,
            rough,
            frequency,
            state["last_cfo"],
            predicted,
        )
        state["training_only"] += frame.outcome == TRAINING_ONLY
        first, whole, out = state["origin"] + frame.window, 0, measurements[count]
        inside = state["first_real"] <= first <= state["end_real"] - length + training.prefix
        if frame.outcome == FRAME and inside:
            whole = measure_frame(plan, arrays, samples, frame, n_symbols, measurements[count:])
        steady = whole > 0 and not out["damaged"]
        steady = steady and abs(out["cfo"] - state["last_cfo"]) < _STEADY_CFO
        if predicted and not steady:
            continue
        state["raised"] = adapt(state["raised"], whole > 0)
        if not whole:
            continue

        count += 1
        out["start"] = start = state["origin"] + frame.start
        if state["invalid_samples"] and buffer.invalid[frame.start : frame.start + length].any():
            out["damaged"] = True
        steady = steady and abs(start - state["last_start"] - buffer.period) <= training.prefix / 8
        if steady and frame_symbols > 1 and buffer.period < 2 * length - symbol:
            state["next_start"] = start + buffer.period
        state["last_start"], state["last_cfo"] = start, out["cfo"]
        # After lost samples the next frame can begin inside this one's nominal length.
        end = frame.start + (length if whole == n_symbols else symbol * whole)
        state["position"] = max(end, state["position"] - plan.gate.hop + 1)
        state["earliest"] = end - training.prefix // 2
    return count, taken
