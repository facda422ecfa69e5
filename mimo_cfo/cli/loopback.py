"""`mimo-cfo loopback`: test one radio, or the simulated cable, against itself."""

import gc
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mimo_cfo.cli.options import (
    Force,
    RadioFlags,
    WaveformFlags,
    flag,
    hertz,
    with_flag_groups,
)
from mimo_cfo.cli.terminal import say, stop_signals
from mimo_cfo.errors import InputError, MimoCfoError, RadioLostError
from mimo_cfo.outputs import OutputFile, check_outputs

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.loopback.bench import Bench
    from mimo_cfo.loopback.gain import GainStep
    from mimo_cfo.loopback.limits import Limits
    from mimo_cfo.loopback.outcome import Outcome
    from mimo_cfo.transmitter.waveform import Waveform

_L = "Limits (the largest value that passes)"
_TIME_TO_READ_S = 3


@dataclass(frozen=True)
class PassFlags:
    evm_db: Annotated[
        float | None, flag(_L, "Default -20; -26 for 64qam, -32 for 256qam.", "DB", "--max-evm")
    ] = None
    ber: Annotated[float | None, flag(_L, "Default 1e-4.", "RATIO", "--max-ber")] = None
    cfo_error_hz: Annotated[
        str | None, flag(_L, "Default 1 % of the subcarrier spacing.", "HZ", "--max-cfo-error")
    ] = None
    frames_lost: Annotated[int | None, flag(_L, "Frames. Default 0.", "N", "--max-lost")] = None
    crosstalk_db: Annotated[float | None, flag(_L, "Default -20.", "DB", "--max-crosstalk")] = None
    imbalance_db: Annotated[
        float | None, flag(_L, "Between the cables' gains. Default 6.", "DB", "--max-imbalance")
    ] = None
    skew_samples: Annotated[
        float | None, flag(_L, "Between RX ports. Default 0.5.", "SAMPLES", "--max-skew")
    ] = None
    image_db: Annotated[float | None, flag(_L, "IQ image. Default -25.", "DB", "--max-image")] = (
        None
    )
    dc_dbfs: Annotated[float | None, flag(_L, "Default -30.", "DBFS", "--max-dc")] = None

    def given(self) -> dict[str, float]:
        values = asdict(self) | {"cfo_error_hz": hertz(self.cfo_error_hz, "--max-cfo-error")}
        return {name: value for name, value in values.items() if value is not None}


@with_flag_groups
def loopback(
    radio: RadioFlags,
    waveform: WaveformFlags,
    pass_flags: PassFlags,
    frames: Annotated[
        int, flag("Stopping", "Frames to send, over ten offsets. Default 200.", "N", min=10)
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
    with stop_signals() as stopping:
        from mimo_cfo.loopback.bench import RadioBench, SimulatedBench
        from mimo_cfo.loopback.gain import checked_ceiling
        from mimo_cfo.loopback.limits import resolve_limits

        profile, settings = _resolve(radio, waveform)
        check_outputs([json_path] if json_path else [], force=force, inputs=_own_profile(radio))
        kind = RadioBench if profile.link is None else SimulatedBench
        with closing(kind(profile, settings.n_tx)) as bench:
            own_gain_db = profile.tx.gain_db if _own_profile(radio) else None
            ceiling_db = checked_ceiling(
                bench, own_gain_db if radio.tx_gain is None else radio.tx_gain
            )
            limits = resolve_limits(pass_flags.given(), settings, bench.info.sample_rate_hz)
            for warning in bench.info.warnings:
                say(f"Warning: {warning}")
            outcome = _run(bench, settings, frames, ceiling_db, limits, stopping)
    print(outcome.to_text())
    if json_path:
        with closing(OutputFile(json_path)) as file:
            file.append(outcome.to_json().encode())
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
    if flags.n_tx is None and flags.combs is None:
        flags = replace(flags, n_tx=radio.resolve().n_rx)
    elif radio.n_rx is None:
        radio = replace(radio, n_rx=flags.waveform().n_tx)
    profile, waveform = radio.resolve(), flags.waveform()
    waveform.check_receivable(profile.n_rx)
    if waveform.n_symbols <= 2:
        raise InputError(
            "The loopback test measures EVM and BER, so it needs a payload: leave out --bare "
            "and --payload-symbols 0."
        )
    if profile.n_rx < waveform.n_tx:
        raise InputError(
            f"Each TX port needs an RX port of its own, and {waveform.n_tx} TX is more than "
            f"{profile.n_rx} RX. Use --n-tx {profile.n_rx}."
        )
    return profile, waveform


def _run(
    bench: "Bench",
    waveform: "Waveform",
    n_frames: int,
    ceiling_db: float,
    limits: "Limits",
    stopping: threading.Event,
) -> "Outcome":
    """Test in a thread of its own, so that a stop is heard even while the receiver compiles."""
    from mimo_cfo.loopback.bench import STOPPED
    from mimo_cfo.loopback.outcome import Outcome
    from mimo_cfo.loopback.procedure import Measurement, measure
    from mimo_cfo.loopback.verdict import Fault, check_limits, find_faults
    from mimo_cfo.receiver.dsp.warm_up import COMPILING_MESSAGE, warm_up

    future: Future[Measurement] = Future()

    def work() -> None:
        try:
            warm_up(waveform, bench.info.n_channels, lambda: say(COMPILING_MESSAGE))
            gc.freeze()  # A full collection would hold the GIL for longer than a radio waits.
            if bench.info.kind == "radio":
                _warn_before_sending(bench, ceiling_db, stopping)
            if stopping.is_set():
                raise MimoCfoError(STOPPED)
            found = measure(
                bench,
                waveform,
                n_frames=n_frames,
                ceiling_db=ceiling_db,
                wanted_snr_db=limits.wanted_snr_db,
                on_step=_say_step,
            )
            future.set_result(found)
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, name="dsp", daemon=True).start()
    while not future.done() and not stopping.is_set():
        wait([future], 0.05)
    if stopping.is_set():
        return Outcome(bench.info, waveform, ceiling_db, [Fault("stopped", STOPPED)])
    try:
        found = future.result()
    except RadioLostError as error:
        return Outcome(bench.info, waveform, ceiling_db, [Fault("radio_lost", str(error))])
    checks = check_limits(found, limits)
    faults = find_faults(found, checks, limits, ceiling_db)
    return Outcome(bench.info, waveform, ceiling_db, faults, checks, found)


def _warn_before_sending(bench: "Bench", ceiling_db: float, stopping: threading.Event) -> None:
    say(
        "Warning: this transmits. Each cable needs an attenuator of at least 30 dB, or the "
        f"receiver can be destroyed. The TX gain starts at {bench.gain_range_db[0]:g} dB and "
        f"stays at or below {ceiling_db:g} dB."
    )
    if sys.stderr.isatty():
        say(f"Starting in {_TIME_TO_READ_S} s. Ctrl-C stops.")
        stopping.wait(_TIME_TO_READ_S)


def _say_step(step: "GainStep") -> None:
    heard = "no frame" if step.snr_db is None else f"SNR {step.snr_db:.1f} dB"
    level = "clipping" if step.clipping else f"peak {step.peak_dbfs:.1f} dBFS"
    say(f"TX gain {step.tx_gain_db:g} dB: {heard}, {level}")
