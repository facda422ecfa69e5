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
from mimo_cfo.common.outputs import check_outputs, write_file
from mimo_cfo.common.settings import Setting, named
from mimo_cfo.common.units import parse_number

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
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
)
# fmt: on
_FRAMES = replace(
    *named("frames"), help="Frames to send, over ten offsets. Default 200.", limits=(10, inf)
)


@with_settings
def loopback(
    radio: Annotated[Given, replace(RADIO, helps={"tx_gain_db": "The highest TX gain to use."})],
    waveform: Annotated[Given, WAVEFORM.hiding("bare")],
    limits: Annotated[Given, Flags("Limits (the largest value that passes)", _LIMITS)],
    given: Annotated[Given, Flags("Stopping", [_FRAMES]), FORCE],
    json_path: Annotated[
        Path | None, flag("Outputs", "Every measurement and the verdict.", "X.json", "--json")
    ] = None,
) -> None:
    """Test a radio that is cabled to itself, or else the simulated cable.

    Put 30 dB of attenuation in each cable.

    The TX gain rises from its lowest to at most --tx-gain (default: 20 dB below the highest).
    """
    with stop_signals() as stopping, compile_bar() as compiling:
        from mimo_cfo.hw_profiles.loader import own_files
        from mimo_cfo.loopback.run import DEFAULT_FRAMES, Watcher, run_cable_test

        profile, settings = _resolve(radio, waveform)
        own = own_files(radio.get("profile"))
        check_outputs([json_path] if json_path else [], force="force" in given, inputs=own)
        own_gain_db = profile.tx.gain_db if own else None
        outcome = run_cable_test(
            profile,
            settings,
            Watcher(stopping, say, partial(warn_and_pause, stopping=stopping), compiling=compiling),
            n_frames=given.get("frames", DEFAULT_FRAMES),
            ceiling_db=radio.get("tx_gain_db", own_gain_db),
            limits=limits,
        )
    show(outcome.to_text())
    if json_path:
        write_file(json_path, outcome.to_json().encode())
    raise typer.Exit(0 if outcome.passed else 1)


def _resolve(radio: Given, waveform: Given) -> tuple["Profile", "Waveform"]:
    """A port count that is left out follows the other one."""
    from mimo_cfo.hw_profiles.loader import resolve_profile, with_settings
    from mimo_cfo.transmitter.waveform import resolve_waveform

    default = {} if "device" in radio else {"profile": "sim-cable"}
    profile = resolve_profile(**default | radio | {"tx_gain_db": None})
    n_tx_given = waveform.keys() & {"n_tx", "combs"}
    if not n_tx_given and not profile.waveform:
        waveform = waveform | {"n_tx": profile.n_rx}
    resolved = resolve_waveform(waveform, profile.waveform)
    if n_tx_given and "n_rx" not in radio:
        profile = with_settings(profile, {"n_rx": resolved.n_tx})
    return profile, resolved
