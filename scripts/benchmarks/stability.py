"""The carrier's phase, and the figures made from it, against a link whose phase is known."""

import pickle
import time
from collections.abc import Iterator

import allantools
import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import next_fast_len

from mimo_cfo.radio.source import Block
from mimo_cfo.receiver.dsp.receiver import StreamReceiver
from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.stability import Figures, Stability
from mimo_cfo.transmitter.frame import frame_burst
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.carrier_link import LEAD, Link
from tests.support.oscillators import PLL_DBC, figures_of, frame, mask_dbc, masked_phase
from tests.support.signals import (
    RATE_HZ,
    column,
    noise,
    noise_power,
    paper_channel,
    receive,
    through,
)

WAVEFORM = Waveform()
PERIOD, PERIOD_S = WAVEFORM.frame_period, WAVEFORM.frame_period / RATE_HZ
_CFO_HZ = 12_005.0
_KNOT_SAMPLES = 64
"""A long run's phase is drawn once in so many samples, and runs straight between."""
_MASKS = {
    "PLL": PLL_DBC,
    "Flat": (-85, -85, -85, -85, -85, -110, -130),
    "Steep": (-15, -45, -70, -85, -95, -120, -140),
}
_TENTH_OCTAVE = 7
"""128 frame periods, which is 0.105 s."""


def _rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _phase_error() -> None:
    print("Phase error on 20 still channels, 40 frames each: rms, worst channel, over its own std")
    moving: dict[str, float] = {"clock_ppm": 20, "drift": 300, "cfo_hz": -247_000}
    links: dict[str, dict[str, float]] = {
        "25 dB, 20 ppm, 300 Hz/s": moving,
        "25 dB, timing steps": {"period": PERIOD + 0.4, "cfo_hz": 91_000},
        "10 dB, 20 ppm, 300 Hz/s": moving | {"snr_db": 10},
        "0 dB, 20 ppm, 300 Hz/s": moving | {"snr_db": 0},
    }
    for name, options in links.items():
        errors, scores, breaks = [], [], 0
        for seed in range(20):
            link = Link(40, seed=seed, **options)
            results = receive(WAVEFORM, link.samples)
            errors.append(link.errors_rad(results).std(ddof=1))
            scores.append(errors[-1] / _rms(column(results, "phase_std_rad")))
            breaks += results[-1].phase_run
        print(
            f"  {name}: {1e3 * _rms(errors):.2f} mrad, {1e3 * max(errors):.2f} mrad, "
            f"{_rms(scores):.2f}; {breaks} breaks",
            flush=True,
        )


def _outcomes(results: list[FrameResult], truth_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From each frame to the next: whether the run goes on, and the step in its error if so."""
    goes_on = np.diff(column(results, "phase_run")) == 0
    return goes_on, goes_on * np.abs(np.diff(column(results, "phase_rad") - truth_rad))


def _say_outcomes(name: str, goes_on: np.ndarray, steps_rad: np.ndarray) -> None:
    print(
        f"  {name}: run kept in {np.count_nonzero(goes_on)} of {np.size(goes_on)}, "
        f"{np.sum(np.greater(steps_rad, np.pi))} slips, largest step {np.max(steps_rad):.3f} rad",
        flush=True,
    )


def _faults(trials: int) -> None:
    print("One fault at a random moment, at 0 to 30 dB under the PLL mask")
    outcomes: dict[str, list[tuple[bool, float]]] = {"uncounted loss": [], "CFO step": []}
    for seed in range(trials):
        rng = np.random.default_rng([1, seed])
        link = Link(
            24,
            seed=seed,
            snr_db=rng.uniform(0, 30),
            cfo_hz=rng.uniform(-1e5, 1e5),
            wander=lambda size, rng=rng: masked_phase(rng, 1 << 19, RATE_HZ)[:size],
        )
        cut = int(rng.uniform(12, 13) * PERIOD)
        lost, step_hz = np.exp(rng.uniform(0, np.log([8 * PERIOD, 5000])))
        step_rad = (
            2 * np.pi * step_hz / RATE_HZ * np.maximum(np.arange(link.phase_rad.size) - cut, 0)
        )
        shortened = np.delete(link.samples, slice(cut, cut + round(lost)), axis=1)
        stepped = link.samples * np.exp(1j * step_rad).astype(np.complex64)
        # The truth is the phase at the time that the stream's own count of samples gives.
        for kind, samples, true_rad in (
            ("uncounted loss", shortened, link.phase_rad),
            ("CFO step", stepped, link.phase_rad + step_rad),
        ):
            results = [r for r in receive(WAVEFORM, samples) if r.phase_rad is not None]
            means = [true_rad[r.start_sample :][: WAVEFORM.frame_samples].mean() for r in results]
            goes_on, steps_rad = _outcomes(results, np.array(means))
            outcomes[kind].append((bool(goes_on.all()), steps_rad.max()))
    for kind, outcome in outcomes.items():
        _say_outcomes(kind, *np.transpose(outcome))


def _gaps(trials: int) -> None:
    print("Counted gaps of 1 to 1,500 periods, each after 12 frames")
    for seed, (name, snr_db) in enumerate((("PLL", 25), ("PLL", 0), ("Steep", 25))):
        gaps = np.rint(np.exp(np.random.default_rng(seed).uniform(0, np.log(1500), trials + 1)))
        heard = (np.cumsum(gaps.astype(int) + 12)[:, None] + np.arange(12)).ravel()
        _, truth_rad, results = _long_run(30 + seed, heard, _MASKS[name], snr_db)
        truth_rad += 2 * np.pi * _CFO_HZ * PERIOD_S * heard
        sent = np.searchsorted(heard, column(results, "start_sample") // PERIOD)
        # At a low SNR the start is now and then a sample off, and the phase belongs to that time.
        late_s = (column(results, "start_sample") % PERIOD - LEAD) / RATE_HZ
        goes_on, steps_rad = _outcomes(results, truth_rad[sent] + 2 * np.pi * _CFO_HZ * late_s)
        periods = np.diff(heard[sent])
        _say_outcomes(f"{name} mask, {snr_db} dB", goes_on[periods > 1], steps_rad)
        print(
            f"    longest bridged {1e3 * PERIOD_S * periods[goes_on].max():.0f} ms; "
            f"{np.sum(~goes_on[periods == 1])} breaks without a gap"
        )


def _long_run(
    seed: int,
    numbers: np.ndarray,
    mask: tuple[int, ...] | None,
    snr_db: float = 25,
    rate_hz: float = RATE_HZ,
) -> tuple[Figures, np.ndarray, list[FrameResult]]:
    """Receive the frames of these numbers: figures, true phases less the CFO's, and results."""
    rng, knots = np.random.default_rng(seed), PERIOD // _KNOT_SAMPLES
    heard = through(frame_burst(WAVEFORM), paper_channel(rng, 2, 2))
    heard *= np.sqrt(2 * noise_power(WAVEFORM, 0) / np.square(np.abs(heard)).mean(axis=1).sum())
    heard = np.pad(heard, ((0, 0), (LEAD, PERIOD - LEAD - heard.shape[1])))
    frames = next_fast_len(int(numbers[-1]) + 1)
    wander_rad = np.zeros(frames * knots + 1)
    if mask:  # Twice the length, since what an FFT draws ends where it began.
        wander_rad = masked_phase(rng, 2 * frames * knots, rate_hz / _KNOT_SAMPLES, mask)
    receiver, results, truth_rad = StreamReceiver(WAVEFORM, 2, rate_hz), [], []
    samples = np.arange(PERIOD)
    for n in numbers.tolist():
        own_rad = wander_rad[n * knots :][: knots + 1]
        phase_rad = np.interp(samples, _KNOT_SAMPLES * np.arange(knots + 1), own_rad)
        truth_rad.append(phase_rad[LEAD:][: WAVEFORM.frame_samples].mean())
        phase_rad += 2 * np.pi * (_CFO_HZ * n * PERIOD / rate_hz % 1 + _CFO_HZ / rate_hz * samples)
        turned = heard * np.exp(1j * phase_rad.astype(np.float32))
        block = turned + noise(rng, turned.shape, noise_power(WAVEFORM, snr_db))
        results += receiver.process(Block(block, n * PERIOD)).results
    return figures_of(results), np.array(truth_rad), results


def _floors(frames: int) -> None:
    figures, _, _ = _long_run(10, np.arange(frames), None)
    allan, modified, spectrum = figures.allan, figures.modified, figures.noise
    assert modified and spectrum
    print(f"Perfect oscillators, 25 dB, {frames * PERIOD_S:.1f} s, {figures.runs} run(s)")
    for octave in (0, _TENTH_OCTAVE, 10):
        print(
            f"  tau {allan.tau_s[octave]:.4f} s: Allan {allan.hz[octave]:.3g} Hz (floor "
            f"{allan.floor_hz[octave]:.3g}), modified {modified.hz[octave]:.3g} (floor "
            f"{modified.floor_hz[octave]:.3g}), from the CFOs {figures.allan_of_cfo.hz[octave]:.3g}"
        )
    level, floor = np.nanmedian([spectrum.dbc_hz, spectrum.floor_dbc_hz], axis=1)
    print(f"  phase noise {level:.1f} dBc/Hz (floor {floor:.1f})")
    print(f"  mean CFO {figures.mean_cfo_hz.text('Hz')}, truth {_CFO_HZ}", flush=True)


def _masks(frames: int) -> None:
    for seed, (name, mask) in enumerate(_MASKS.items()):
        figures, truth_rad, _ = _long_run(20 + seed, np.arange(frames), mask)
        assert figures.modified
        print(f"{name} mask, 25 dB, {frames * PERIOD_S:.1f} s, {figures.runs} run(s)")
        for ours, theirs in (
            (figures.allan, allantools.oadev),
            (figures.modified, allantools.mdev),
        ):
            true_hz = theirs(truth_rad / (2 * np.pi), 1 / PERIOD_S, taus=ours.tau_s)[1]
            print(
                f"  {theirs.__name__} at 0.105 s: {ours.hz[_TENTH_OCTAVE]:.4g} Hz, AllanTools on "
                f"the truth {true_hz[_TENTH_OCTAVE]:.4g}; at worst "
                f"{np.abs(ours.hz / true_hz - 1).max():.1%} apart up to {ours.tau_s[-1]:.2g} s"
            )
        print(f"  Allan from the CFOs at 0.105 s: {figures.allan_of_cfo.hz[_TENTH_OCTAVE]:.4g} Hz")
        spectrum = figures.noise
        assert spectrum
        error_db = spectrum.dbc_hz - mask_dbc(spectrum.offset_hz, mask)
        settled = spectrum.offset_hz >= 10
        hz = np.geomspace(10, 9000, 4000)
        true_rad = np.sqrt(2 * np.trapezoid(10 ** (mask_dbc(hz, mask) / 10), hz))
        print(
            f"  phase noise from {spectrum.band_hz[0]:.2f} to {spectrum.band_hz[1]:.0f} Hz: "
            f"{_rms(error_db):.2f} dB rms; at worst {np.abs(error_db[settled]).max():.1f} dB from "
            f"10 Hz and {np.abs(error_db[~settled]).max():.1f} dB below; rms phase from 10 Hz to "
            f"9 kHz {spectrum.rms_rad(10, 9000)[0] / true_rad - 1:+.1%}",
            flush=True,
        )


def _low_offsets(frames: int) -> None:
    """At a tenth of the rate the same frames last long enough to average the lowest offsets."""
    for seed, name in enumerate(("PLL", "Steep")):
        figures, _, _ = _long_run(40 + seed, np.arange(frames), _MASKS[name], rate_hz=RATE_HZ / 10)
        spectrum = figures.noise
        assert spectrum
        error_db = spectrum.dbc_hz - mask_dbc(spectrum.offset_hz, _MASKS[name])
        print(
            f"{name} mask at 2 MS/s, {figures.followed_s:.0f} s, {figures.runs} run(s): from "
            f"{spectrum.band_hz[0]:.2f} to {spectrum.band_hz[1]:.0f} Hz, {_rms(error_db):.2f} dB "
            f"rms, at worst {np.abs(error_db).max():.1f} dB",
            flush=True,
        )


def _uncertainties(trials: int) -> None:
    print(
        f"Error over stated uncertainty, rms of {trials} runs of 256 frames: mean, drift, antennas"
    )
    for name, mask in (("perfect oscillators", None), ("flat mask", _MASKS["Flat"])):
        scores = []
        for seed in range(trials):
            figures, _, _ = _long_run(100 + seed, np.arange(256), mask)
            mean, drift = figures.mean_cfo_hz, figures.drift_hz_per_s
            between = list(filter(None, (one.drift_deg_per_s for one in figures.antennas)))
            assert drift and between
            between_score = _rms([one.value / one.std for one in between])
            scores.append(
                ((mean.value - _CFO_HZ) / mean.std, drift.value / drift.std, between_score)
            )
        print(f"  {name}:", *(f"{_rms(score):.2f}" for score in np.transpose(scores)), flush=True)


def _logged_frames(first: int, count: int) -> Iterator[FrameResult]:
    wander_rad = np.random.default_rng(first).normal(0, 1e-3, count).tolist()
    lists = {"phase_symbols_urad": [0] * 13, "phase_rx_rad": [0, 1], "phase_tx_rad": [0, 2]}
    for n, error_rad in enumerate(wander_rad, first):
        phase_rad = 2 * np.pi * _CFO_HZ * PERIOD_S * n + error_rad
        yield frame(
            n * PERIOD,
            RATE_HZ,
            _CFO_HZ,
            phase_rad=phase_rad,
            phase_run=0,
            phase_std_rad=1e-3,
            **lists,
        )


def _memory(hours: float) -> None:
    stability, batch, spent_s, largest = Stability(WAVEFORM), 1 << 14, 0.0, 0
    firsts = range(0, round(hours * 3600 / PERIOD_S), batch)
    for index, first in enumerate(firsts, 1):
        results = list(_logged_frames(first, batch))
        began_s = time.process_time()
        stability.add(results)
        spent_s += time.process_time() - began_s
        if index % 16 == 0:
            largest = max(largest, len(pickle.dumps(stability._latest)))
        if (index >= 16 and index.bit_count() == 1) or index == len(firsts):
            minutes = index * batch * PERIOD_S / 60
            print(
                f"  after {minutes:.0f} min of frames, at most {largest / 1e6:.1f} MB", flush=True
            )
    print(f"  {1e6 * spent_s / (len(firsts) * batch):.1f} us of CPU a frame")


def run(frames: int = 20_480, trials: int = 100, hours: float = 1.0) -> None:
    _phase_error()
    _faults(trials)
    _gaps(trials)
    _floors(frames)
    _masks(frames)
    _low_offsets(frames)
    _uncertainties(trials // 3)
    print("What is kept of a run")
    _memory(hours)
