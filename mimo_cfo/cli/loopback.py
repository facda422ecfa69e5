"""`mimo-cfo loopback`: test one radio, or the simulated cable, against itself."""

from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import FORCE, RADIO, WAVEFORM, Flags, Given, flag, with_settings
from mimo_cfo.cli.terminal import say, show, stop_signals, warn_and_pause
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import Setting, named, read_path
from mimo_cfo.common.units import parse_number

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.loopback.plan import CablePlan
    from mimo_cfo.transmitter.waveform import Waveform

# fmt: off
_LIMITS = (
    Setting("evm_db", "EVM", "DB", "Default -20; -26 for 64qam, -32 for 256qam.",
            spelling="--max-evm"),
    Setting("ber", "BER", "RATIO", "Default 1e-4.", spelling="--max-ber", read=parse_number),
    Setting("cfo_error_hz", "CFO error", "HZ", "Default 1 % of the subcarrier spacing.",
            spelling="--max-cfo-error"),
    Setting("frames_lost", "Frames lost", "N", "Frames. Default 0.", spelling="--max-lost"),
    Setting("crosstalk_db", "Crosstalk", "DB", "Default -20.", spelling="--max-crosstalk"),
    Setting("imbalance_db", "Imbalance", "DB", "Between the cables' gains. Default 6.",
            spelling="--max-imbalance"),
    Setting("skew_samples", "Skew", "SAMPLES", "Between RX ports. Default 0.5.",
            spelling="--max-skew"),
    Setting("image_db", "IQ image", "DB", "IQ image. Default -25.", spelling="--max-image"),
    Setting("dc_dbfs", "DC", "DBFS", "Default -30.", spelling="--max-dc"),
    Setting("change_db", "Change", "DB", "From the baseline, for the worse. Default 2.",
            spelling="--max-change"),
)
_SWEEP = (
    Setting("retunes", "Retunes", "N",
            "Retune N times, and give how well the phase between channels repeats.",
            limits=(2, 1000)),
    Setting("cables_off", "Cables off", None, "Measure the leak inside the radio, for --leak."),
    Setting("leak", "Leak", "X.json",
            "A result of --cables-off. A point that the leak could explain is inconclusive.",
            read=read_path),
    Setting("baseline", "Baseline", "X.json", "Also judge the radio against this earlier result.",
            read=read_path),
)
# fmt: on
_FRAMES = replace(
    *named("frames"),
    help="Frames to send: 200 over ten offsets, or in a sweep 20 at each point.",
    limits=(10, inf),
)
_VARY_HELP = (
    "Sweep tx-gain, rx-gain or frequency over a list or FIRST:LAST:STEP. Repeat it for a grid."
)


@with_settings
def loopback(
    radio: Annotated[Given, replace(RADIO, helps={"tx_gain_db": "The highest TX gain to use."})],
    waveform: Annotated[Given, WAVEFORM.hiding("bare")],
    limits: Annotated[Given, Flags("Limits (the largest value that passes)", _LIMITS)],
    given: Annotated[Given, Flags("Characterising", _SWEEP), Flags("Stopping", [_FRAMES]), FORCE],
    vary: Annotated[list[str] | None, flag("Characterising", _VARY_HELP, "NAME=VALUES")] = None,
    json_path: Annotated[
        Path | None, flag("Outputs", "Every measurement and the verdict.", "X.json", "--json")
    ] = None,
    junit: Annotated[Path | None, flag("Outputs", "The checks, for a test rig.", "X.xml")] = None,
    save_calibration: Annotated[
        Path | None, flag("Outputs", "Each RX port's gain, delay and phase, for rx.", "X.json")
    ] = None,
) -> None:
    """Test or characterise a radio that is cabled to itself, or else the simulated cable.

    Put 30 dB of attenuation in each cable.

    The TX gain rises from its lowest to at most --tx-gain (default: 20 dB below the highest).
    """
    with stop_signals() as stopping, compile_bar() as compiling:
        from mimo_cfo.hw_profiles.loader import own_files
        from mimo_cfo.loopback import calibrating
        from mimo_cfo.loopback.junit import to_junit
        from mimo_cfo.loopback.plan import Watcher
        from mimo_cfo.loopback.run import run_cable_test

        profile, settings = _resolve(radio, waveform)
        own = own_files(radio.get("profile"))
        plan = _plan(radio, limits, given, vary or [], profile.tx.gain_db if own else None)
        read = [*own, *filter(None, map(given.get, ("leak", "baseline")))]
        written = filter(None, (json_path, junit, save_calibration))
        check_outputs(written, force="force" in given, inputs=read)
        if save_calibration:
            calibrating.check_can_calibrate(plan, profile.n_rx)
        if plan.varied and not radio.keys() & {"profile", "device", "sim"}:
            say("The simulated cable has no flaws. For a radio's, add `profile=sim-board`.")
        warn = partial(warn_and_pause, stopping=stopping)
        watcher = Watcher(stopping, say, warn, compiling=compiling)
        outcome = run_cable_test(profile, settings, watcher, plan)
        try:
            if json_path:
                write_file(json_path, outcome.to_json().encode())
            if junit:
                write_file(junit, to_junit(outcome))
        finally:  # If a file cannot be written, the text is all that is left of the test.
            show(outcome.to_text())
        if save_calibration:
            calibration = calibrating.calibration_from(outcome, profile.correction_ppm)
            write_file(save_calibration, calibration.to_json())
            say(f"Wrote {save_calibration}. {calibrating.calibration_note(calibration)}")
    raise typer.Exit(0 if outcome.verdict in ("pass", None) else 1)


def _plan(
    radio: Given, limits: Given, given: Given, vary: list[str], own_gain_db: float | None
) -> "CablePlan":
    """`own_gain_db` is the TX gain in the user's own profile. Gains that are named override it."""
    from mimo_cfo.loopback.plan import CablePlan, parse_varied
    from mimo_cfo.loopback.stored import read_result

    varied = parse_varied(vary)
    for name in sorted(varied.keys() & radio.keys() - {"tx_gain_db"}):
        raise InputError(f"`{name}` is both fixed and varied; give only one of the two.")
    return CablePlan(
        n_frames=given.get("frames"),
        ceiling_db=radio.get("tx_gain_db", None if "tx_gain_db" in varied else own_gain_db),
        rx_gain_db=radio.get("rx_gain_db"),
        limits=limits,
        varied=varied,
        retunes=given.get("retunes", 0),
        cables_off="cables_off" in given,
        leak=read_result(given["leak"]) if "leak" in given else None,
        baseline=read_result(given["baseline"]) if "baseline" in given else None,
    )


def _resolve(radio: Given, waveform: Given) -> tuple["Profile", "Waveform"]:
    """A port count that is left out follows the other one."""
    from mimo_cfo.hw_profiles.loader import resolve_profile, with_settings
    from mimo_cfo.transmitter.waveform import resolve_waveform

    default = {} if "device" in radio else {"profile": "sim-cable"}
    profile = resolve_profile(**default | radio | {"tx_gain_db": None, "rx_gain_db": None})
    n_tx_given = waveform.keys() & {"n_tx", "combs"}
    if not n_tx_given and not profile.waveform:
        waveform = waveform | {"n_tx": profile.n_rx}
    resolved = resolve_waveform(waveform, profile.waveform)
    if n_tx_given and "n_rx" not in radio:
        profile = with_settings(profile, {"n_rx": resolved.n_tx})
    return profile, resolved
