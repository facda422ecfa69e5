"""The whole cable test as one call, for the terminal and the dashboard."""

import threading
from concurrent.futures import Future, wait
from dataclasses import replace

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.common.settings import WAVEFORM, among
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.comparing import check_comparable
from mimo_cfo.loopback.gain import checked_ceiling
from mimo_cfo.loopback.limits import resolve_limits
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.plan import CablePlan, Watcher
from mimo_cfo.loopback.points import Fault
from mimo_cfo.loopback.procedure import STOPPED, Procedure, run_one_point
from mimo_cfo.loopback.sweep import GridSweep, try_settings
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.transmitter.waveform import Waveform

_POLL_S = 0.05
_CABLES_OFF_WARNING = (
    "This transmits. With the cables off, every port needs a 50 ohm load or its attenuator, and "
    "no antenna."
)


def run_cable_test(
    profile: Profile, waveform: Waveform, watcher: Watcher, plan: CablePlan
) -> Outcome:
    """Open the radio, test it and close it. A test that ends early keeps its points.

    Raises `InputError` for settings that cannot be tested.
    """
    _check_testable(profile, waveform, plan)
    with Run(connect(_request(profile, waveform, plan), sends=True)) as run:
        procedure = _prepare(run, plan, watcher)
        future: Future[None] = Future()

        def work() -> None:
            try:
                _measure(procedure)
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)

        # In a thread of its own, so that a stop is heard even while the receiver compiles.
        threading.Thread(target=work, name="dsp", daemon=True).start()
        while not future.done() and not watcher.stopping.is_set():
            wait([future], _POLL_S)
    for warning in run.new_warnings():
        watcher.say(f"Warning: {warning}")
    outcome = procedure.outcome
    if watcher.stopping.is_set():
        return _cut_short(outcome, Fault("stopped", STOPPED))
    try:
        future.result()
    except RadioLostError as error:
        return _cut_short(outcome, Fault("radio_lost", str(error)))
    except InputError as error:  # as for a gap in the radio's band, or a gain that a band lacks
        if not outcome.points:
            raise
        return _cut_short(outcome, Fault("refused", str(error)))
    unlocked = () if plan.sweeps else run.with_radio_faults(Diagnosis()).findings
    outcome.faults[:0] = [Fault(finding.cause, str(finding)) for finding in unlocked]
    return outcome


def _cut_short(outcome: Outcome, why: Fault) -> Outcome:
    """A copy, since the test's thread may not have ended yet."""
    lists = {name: list(kept) for name, kept in vars(outcome).items() if isinstance(kept, list)}
    return replace(outcome, **lists | {"faults": [why, *outcome.faults]})  # type: ignore[arg-type]


def _check_testable(profile: Profile, waveform: Waveform, plan: CablePlan) -> None:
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
    if plan.retunes and profile.n_rx < 2:
        raise InputError("Retunes show the phase between channels, so they need `n_rx=2` or more.")


def _request(profile: Profile, waveform: Waveform, plan: CablePlan) -> Request:
    request = Request(profile, among(waveform.to_dict(), WAVEFORM))
    if plan.rx_gain_db is not None:
        request = request.changed({"rx_gain_db": plan.rx_gain_db})
    if frequencies_hz := plan.varied.get("frequency_hz"):
        request = request.changed({"frequency_hz": frequencies_hz[0]})
    if plan.cables_off and profile.link:
        request = request.changed({"sim": {"cables": False}})
    return request


def _prepare(run: Run, plan: CablePlan, watcher: Watcher) -> Procedure:
    """Refuse all that can be refused before anything is sent."""
    info, named_db = run.info, plan.varied.get("tx_gain_db", [])
    for gain_db in named_db[:1]:
        checked_ceiling(run, gain_db)
    asked_db = max(named_db, default=None) if plan.ceiling_db is None else plan.ceiling_db
    ceiling_db = checked_ceiling(run, asked_db)
    limits = resolve_limits(dict(plan.limits), run.waveform, info.sample_rate_hz)
    frequencies_hz = plan.varied.get("frequency_hz") or [info.frequency_hz or 0.0]
    for earlier, is_leak in ((plan.leak, True), (plan.baseline, False)):
        if earlier:
            check_comparable(earlier, info, run.waveform.n_tx, frequencies_hz, is_leak)
    try_settings(run, plan)
    for warning in run.new_warnings():
        watcher.say(f"Warning: {warning}")
    return Procedure(run, plan, limits, watcher, Outcome(info, run.waveform, plan, ceiling_db))


def _measure(procedure: Procedure) -> None:
    run, plan, watcher = procedure.run, procedure.plan, procedure.watcher
    measuring.prepare(run, watcher.compiling)
    lowest_db = run.connection.tx_gain_range_db[0]
    if run.connection.radio:
        watcher.warn_before_sending(
            f"{_CABLES_OFF_WARNING if plan.cables_off else ATTENUATOR_WARNING} The TX gain starts "
            f"at {lowest_db:g} dB and stays at or below {procedure.outcome.ceiling_db:g} dB."
        )
    procedure.check_stop()
    run.connection.switch_on(lowest_db)
    if plan.sweeps:
        GridSweep(procedure).measure()
    else:
        run_one_point(procedure)
