"""Run a sweep's trials through a radio on cables, or through the simulated cable."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.common.settings import worded
from mimo_cfo.common.units import format_si
from mimo_cfo.instrument import measuring
from mimo_cfo.instrument.connection import ATTENUATOR_WARNING
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.diagnosis.finding import Diagnosis
from mimo_cfo.studies.cables import STOPPED, Cables
from mimo_cfo.studies.figures import Curve
from mimo_cfo.studies.sweep import Results
from mimo_cfo.studies.trials import CarriedTrials

# A sweep has a sample rate and antennas of its own, so the radio's go by other names.
_OWN_NAMES = {"sample_rate_hz": "radio_rate_hz", "n_rx": "cables", "n_tx": "cables"}
_CLEAR_DB = 10.0  # Noise this far under a trial's own adds 0.4 dB to its MSE.


@dataclass(frozen=True)
class RadioResults:
    """What the trials gave through a radio, and the state that it was in."""

    results: Results
    info: SourceInfo
    snr_db: float
    cfo_hz: float
    """The radio's own, as `Cables` gives them."""
    warnings: list[str]


def radio_request(given: Mapping[str, Any], curves: Sequence[Curve]) -> Request | None:
    """From parsed settings of `TRIAL_RADIO`. None if there are none: then nothing is sent."""
    if not given:
        return None
    if not given.keys() & {"profile", "device"}:
        raise InputError(
            f"`{next(iter(given))}` is for trials through a radio, so name one with `profile` or "
            "`device`. `profile=sim-cable` needs no hardware."
        )
    if not curves:
        raise InputError("The appendix has no trials to send through a radio.")
    settings = {name: value for name, value in given.items() if name not in _OWN_NAMES.values()}
    if "radio_rate_hz" in given:
        settings["sample_rate_hz"] = given["radio_rate_hz"]
    try:
        profile = Request.of(settings).profile
    except MimoCfoError as error:
        raise type(error)(_reworded(str(error))) from None
    assert profile
    if profile.link and profile.link.channel != "cable":
        raise InputError(
            "The trials bring their own fading, so they need cables, and this simulated link is "
            "over the air. Use `profile=sim-cable`."
        )
    needed = max(curve.system.n_rx for curve in curves)
    cables = given.get("cables", min(profile.n_rx, needed))
    return Request.of(settings | {"n_rx": cables, "n_tx": cables})


def sweep_on_radio(
    request: Request,
    sweep: Callable[..., Results],
    *,
    stopping: threading.Event,
    warn_before_sending: Callable[[str], None],
) -> RadioResults:
    """Open the radio, call `sweep(make_trials=...)`, and close the radio.

    `sweep` is `run_sweep` with its other arguments, and no workers. The TX gain is the request's,
    or else the lowest.
    """
    try:
        with Run(connect(request, sends=True)) as run:
            measuring.prepare(run)
            gain_db = request.settings.get("tx_gain_db")
            if run.connection.radio:
                carrier = format_si(run.info.frequency_hz or 0, "Hz", 10)
                gain = "its lowest TX gain" if gain_db is None else f"a TX gain of {gain_db:g} dB"
                warn_before_sending(f"{ATTENUATOR_WARNING} It sends at {carrier} with {gain}.")
            if stopping.is_set():
                raise MimoCfoError(STOPPED)
            run.connection.switch_on(gain_db)
            cables = Cables(run, stopping)
            results = sweep(make_trials=partial(CarriedTrials, carry=cables.carry))
            unlocked = run.with_radio_faults(Diagnosis()).findings
            info, warnings = run.info, [*run.warnings, *map(str, unlocked)]
    except MimoCfoError as error:
        raise type(error)(_reworded(str(error))) from None
    warnings = [_reworded(warning) for warning in warnings]
    highest_db = max(max(points) for points in results.values())
    if cables.snr_db < highest_db + _CLEAR_DB:
        warnings.append(
            f"The radio's own SNR is {cables.snr_db:.0f} dB, which is low enough to show in "
            f"trials at {highest_db:g} dB. A higher `tx_gain_db` helps if noise is the cause, and "
            "`mimo-cfo loopback` tells whether it is."
        )
    return RadioResults(results, info, cables.snr_db, cables.cfo_hz, warnings)


def _reworded(message: str) -> str:
    return worded(
        message,
        lambda setting, value: (
            f"`{_OWN_NAMES.get(setting.name, setting.name)}{'=' * bool(value)}{value}`"
        ),
    )
