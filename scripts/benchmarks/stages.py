"""What each stage costs for one default 2x2 frame, called from Python with warm caches."""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from benchmarks import streams
from mimo_cfo.receiver.dsp import buffer
from mimo_cfo.receiver.dsp.detect import acquire, gate, locate
from mimo_cfo.receiver.dsp.estimate import channel, correct, demodulate, tracking
from mimo_cfo.receiver.dsp.estimate.likelihood import fit_training
from mimo_cfo.receiver.dsp.paper.rpbe import paper_estimate
from mimo_cfo.receiver.dsp.plan import make_frame_arrays, make_plan
from mimo_cfo.receiver.dsp.runtime.fft import FORWARD, plan_fft, run_fft
from mimo_cfo.transmitter.waveform import Waveform


def _least_us(function: Callable[..., Any], *arguments: Any) -> float:
    times = []
    for _ in range(15):
        began = time.thread_time()
        for _ in range(50):
            function(*arguments)
        times.append(time.thread_time() - began)
    return 1e6 * min(times) / 50


def _stage(label: str, function: Callable[..., Any], *arguments: Any) -> Any:
    print(f"{label:<44}{_least_us(function, *arguments):6.1f} us")
    return function(*arguments)


@numba.njit
def _transforms(plan: int, source: np.ndarray, target: np.ndarray, count: int) -> None:
    for _ in range(count):
        run_fft(plan, source, target)


def run() -> None:
    waveform, samples = Waveform(), streams.frames(2, 2, 4)
    plan, period = make_plan(waveform, 2), waveform.frame_period
    arrays, training = make_frame_arrays(waveform, 2, plan), plan.training
    silence = 2 * period - 600
    stream = buffer.make_buffer(waveform, 2)
    feed = buffer.make_feed(np.asfortranarray(samples[:, :period]))

    def take_a_period() -> None:
        stream.states["filled"] = 0
        buffer.take_in(stream, feed, 0, period)

    _stage("Copy and meter", take_a_period)
    _, pair, peak, _ = _stage(
        "Gate, over the silence", gate.next_candidate, plan.gate, samples, silence, 3 * period, 1.0
    )
    rough = _stage("Locate", locate.locate_chirp, plan.locate, samples, pair, peak, 0)
    plans, cfo = (training, plan.reference, False, samples), streams.CFO_SUBCARRIERS
    frame = _stage("Confirm, integer CFO and timing", acquire.acquire, *plans, *rough, cfo, False)
    _stage(
        "Instead of those three, while locked", acquire.acquire, *plans, frame.start, cfo, cfo, True
    )
    symbol = samples[:, frame.window : frame.window + waveform.fft_size].copy()
    _stage("The paper's ICFO and RPBE", paper_estimate, plan.paper, symbol, arrays.icfo_metric)
    window = (training, samples, frame.window, frame.dc)
    cfo = _stage("Likelihood on TS0", fit_training, *window, frame.cfo, 0.5).cfo
    spectra, noise = arrays.spectra, np.zeros(2)
    _stage("Correct and transform", correct.symbol_spectra, *window, cfo, 0.0, 448, spectra)
    delay, heard = frame.start + waveform.prefix - frame.window, np.zeros(2, bool)
    _stage(
        "Channel",
        channel.estimate_channel,
        *(plan.channel, plan.reference, spectra[1], delay, arrays.channel, noise, heard),
    )
    link = (arrays.channel, noise)
    track = _stage("CFO and clock fit", tracking.track_phase, plan.tracking, spectra, *link, 0.0)
    _stage("MMSE weights", demodulate.mmse_weights, plan.payload, *link, arrays.weights)
    phases = (track.phases_rad[2:], track.slopes_rad[2:])
    equaliser = (plan.payload, arrays.weights, spectra[2:])
    _stage("Equalise, EVM and BER", demodulate.demodulate, *equaliser, *phases, arrays.points[:1])

    for label, size, count, covered in (
        ("the 26 symbol FFTs of a frame", waveform.fft_size, 26, 2 * period),
        (
            "the gate's FFTs over a period of noise",
            512,
            round(2 * period / plan.gate.hop),
            2 * period,
        ),
    ):
        source = samples[0, :size].copy()
        cost_us = _least_us(_transforms, plan_fft(size, FORWARD), source, source.copy(), count)
        print(f"Floor: {label}, {cost_us:.1f} us or {covered / cost_us:.0f} M samples a second")
