"""The whole cable test as one call, for the terminal and the dashboard."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from dataclasses import dataclass

from mimo_cfo.common.errors import InputError, MimoCfoError, RadioLostError
from mimo_cfo.common.settings import WAVEFORM, among
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.gain import GainStep, checked_ceiling
from mimo_cfo.loopback.limits import Limits, resolve_limits
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.procedure import CableFigures, measure
from mimo_cfo.loopback.verdict import Fault, check_limits, find_faults
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.transmitter.waveform import Waveform

DEFAULT_FRAMES = 200
STOPPED = "Stopped before the test was over."
_POLL_S = 0.05


@dataclass(frozen=True)
class Watcher:
    """How the test talks to its user. The functions are called from another thread."""

    stopping: threading.Event
    """Set it to end the test."""
    say: Callable[[str], None]
    warn_before_sending: Callable[[str], None]
    """Gets the warning about attenuators. A radio goes on air when it returns."""
    progress: Callable[[float], None] = lambda _share: None
    """Gets the share of the frames that have been sent."""
    compiling: Callable[[float], None] = lambda _share: None
    """Gets the share done, if the receiver has to be compiled."""


def run_cable_test(
    profile: Profile,
    waveform: Waveform,
    watcher: Watcher,
    *,
    n_frames: int = DEFAULT_FRAMES,
    ceiling_db: float | None = None,
    limits: Mapping[str, float] | None = None,
) -> Outcome:
    """Open the radio, test it and close it. `limits` are fields of `Limits`.

    The TX gain never exceeds `ceiling_db`. Raises `InputError` for settings that cannot be tested.
    """
    _check_testable(profile, waveform)
    request = Request(profile, among(waveform.to_dict(), WAVEFORM))
    with Run(connect(request, sends=True)) as run:
        ceiling_db = checked_ceiling(run, ceiling_db)
        bounds = resolve_limits(dict(limits or {}), waveform, run.info.sample_rate_hz)
        for warning in run.new_warnings():
            watcher.say(f"Warning: {warning}")
        future: Future[CableFigures] = Future()

        def work() -> None:
            try:
                future.set_result(_measure(run, n_frames, ceiling_db, bounds, watcher))
            except Exception as error:
                future.set_exception(error)

        # In a thread of its own, so that a stop is heard even while the receiver compiles.
        threading.Thread(target=work, name="dsp", daemon=True).start()
        while not future.done() and not watcher.stopping.is_set():
            wait([future], _POLL_S)
    for warning in run.new_warnings():
        watcher.say(f"Warning: {warning}")
    if watcher.stopping.is_set():
        return Outcome(run.info, waveform, ceiling_db, [Fault("stopped", STOPPED)])
    try:
        found = future.result()
    except RadioLostError as error:
        return Outcome(run.info, waveform, ceiling_db, [Fault("radio_lost", str(error))])
    checks = check_limits(found, bounds)
    unlocked = run.with_radio_faults(Diagnosis()).findings
    faults = [Fault(finding.cause, str(finding)) for finding in unlocked]
    faults += find_faults(found, waveform, checks, bounds, ceiling_db)
    return Outcome(run.info, waveform, ceiling_db, faults, checks, found)


def _check_testable(profile: Profile, waveform: Waveform) -> None:
    if profile.link and profile.link.channel != "cable":
        raise InputError(
            "The loopback test is for cables, and this simulated link is over the air. "
            "Set its channel to cable, as in `sim=channel=cable`."
        )
    waveform.check_receivable(profile.n_rx)
    if waveform.n_symbols <= 2:
        raise InputError(
            "The loopback test measures EVM and BER, so it needs a payload that it knows: leave "
            "out `bare`, `payload_symbols=0` and `payload=own`."
        )
    if profile.n_rx < waveform.n_tx:
        raise InputError(
            f"Each TX port needs an RX port of its own, and {waveform.n_tx} TX is more than "
            f"{profile.n_rx} RX. Use `n_tx={profile.n_rx}`."
        )


def _measure(
    run: Run, n_frames: int, ceiling_db: float, limits: Limits, watcher: Watcher
) -> CableFigures:
    measuring.prepare(run, watcher.compiling)
    if run.connection.radio:
        watcher.warn_before_sending(
            f"{ATTENUATOR_WARNING} The TX gain starts at {run.connection.tx_gain_range_db[0]:g} dB "
            f"and stays at or below {ceiling_db:g} dB."
        )
    if watcher.stopping.is_set():
        raise MimoCfoError(STOPPED)
    return measure(
        run,
        n_frames=n_frames,
        ceiling_db=ceiling_db,
        wanted_snr_db=limits.wanted_snr_db,
        on_step=lambda step: watcher.say(_describe(step)),
        on_progress=watcher.progress,
    )


def _describe(step: GainStep) -> str:
    heard = "no frame" if step.snr_db is None else f"SNR {step.snr_db:.1f} dB"
    level = "clipping" if step.clipping else f"peak {step.peak_dbfs:.1f} dBFS"
    return f"TX gain {step.tx_gain_db:g} dB: {heard}, {level}"
