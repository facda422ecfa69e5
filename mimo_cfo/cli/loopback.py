"""`mimo-cfo loopback`: test one radio, or the simulated cable, against itself."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mimo_cfo.cli.compiling import compile_bar
from mimo_cfo.cli.flags import flag, hiding, number, with_flag_groups
from mimo_cfo.cli.options import Force, RadioFlags, WaveformFlags
from mimo_cfo.cli.terminal import say, show, stop_signals, warn_and_pause
from mimo_cfo.common.outputs import check_outputs, write_file

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.transmitter.waveform import Waveform

_L = "Limits (the largest value that passes)"


@dataclass(frozen=True)
class PassFlags:
    evm_db: Annotated[
        float | None, number(_L, "Default -20; -26 for 64qam, -32 for 256qam.", "DB", "--max-evm")
    ] = None
    ber: Annotated[float | None, number(_L, "Default 1e-4.", "RATIO", "--max-ber")] = None
    cfo_error_hz: Annotated[
        float | None, number(_L, "Default 1 % of the subcarrier spacing.", "HZ", "--max-cfo-error")
    ] = None
    frames_lost: Annotated[int | None, number(_L, "Frames. Default 0.", "N", "--max-lost")] = None
    crosstalk_db: Annotated[float | None, number(_L, "Default -20.", "DB", "--max-crosstalk")] = (
        None
    )
    imbalance_db: Annotated[
        float | None, number(_L, "Between the cables' gains. Default 6.", "DB", "--max-imbalance")
    ] = None
    skew_samples: Annotated[
        float | None, number(_L, "Between RX ports. Default 0.5.", "SAMPLES", "--max-skew")
    ] = None
    image_db: Annotated[float | None, number(_L, "IQ image. Default -25.", "DB", "--max-image")] = (
        None
    )
    dc_dbfs: Annotated[float | None, number(_L, "Default -30.", "DBFS", "--max-dc")] = None

    def given(self) -> dict[str, float]:
        return {name: value for name, value in asdict(self).items() if value is not None}


@hiding("bare")
@with_flag_groups
def loopback(
    radio: RadioFlags,
    waveform: WaveformFlags,
    pass_flags: PassFlags,
    frames: Annotated[
        int, number("Stopping", "Frames to send, over ten offsets. Default 200.", "N", least=10)
    ] = 200,
    json_path: Annotated[
        Path | None, flag("Outputs", "Every measurement and the verdict.", "X.json", "--json")
    ] = None,
    force: Force = False,
) -> None:
    """Test a radio that is cabled to itself, or else the simulated cable.

    Put 30 dB of attenuation in each cable.

    The TX gain rises from its lowest to at most --tx-gain (default: 20 dB below the highest).
    """
    with stop_signals() as stopping, compile_bar() as compiling:
        from mimo_cfo.loopback.run import Watcher, run_cable_test

        profile, settings = _resolve(radio, waveform)
        check_outputs([json_path] if json_path else [], force=force, inputs=_own_profile(radio))
        own_gain_db = profile.tx.gain_db if _own_profile(radio) else None
        outcome = run_cable_test(
            profile,
            settings,
            Watcher(stopping, say, partial(warn_and_pause, stopping=stopping), compiling=compiling),
            n_frames=frames,
            ceiling_db=own_gain_db if radio.tx_gain is None else radio.tx_gain,
            limits=pass_flags.given(),
        )
    show(outcome.to_text())
    if json_path:
        write_file(json_path, outcome.to_json().encode())
    raise typer.Exit(0 if outcome.passed else 1)


def _own_profile(radio: RadioFlags) -> list[Path]:
    """The user's profile file, if that is what --profile names."""
    from mimo_cfo.hw_profiles.loader import builtin_names

    if radio.profile is None or radio.profile.lower() in builtin_names():
        return []
    return [Path(radio.profile).expanduser()]


def _resolve(radio: RadioFlags, flags: WaveformFlags) -> tuple["Profile", "Waveform"]:
    """A port count that is left out follows the other one."""
    if radio.profile is None and radio.device is None:
        radio = replace(radio, profile="sim-cable")
    radio = replace(radio, tx_gain=None)
    profile = radio.resolve()
    if flags.n_tx is None and flags.combs is None and not profile.waveform:
        flags = replace(flags, n_tx=profile.n_rx)
    elif radio.n_rx is None and (flags.n_tx or flags.combs):
        profile = replace(radio, n_rx=flags.waveform(profile).n_tx).resolve()
    return profile, flags.waveform(profile)
