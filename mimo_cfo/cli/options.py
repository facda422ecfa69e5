"""Flags that several commands share, each declared once."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from mimo_cfo.cli.flags import flag, number
from mimo_cfo.common.errors import InputError
from mimo_cfo.common.units import parse_count, split_list

if TYPE_CHECKING:
    from mimo_cfo.hw_profiles.profile import Profile
    from mimo_cfo.receiver.pipeline.inputs import RecordingChoice
    from mimo_cfo.transmitter.waveform import Waveform


Force = Annotated[bool, flag("Outputs", "Overwrite files that exist.", None, "--force")]
InjectCfo = Annotated[
    float | None,
    number("Sending", "Turn what is sent, so that a receiver on this clock reads this CFO.", "HZ"),
]

_F = "Recording"


@dataclass(frozen=True)
class RecordingFlags:
    """What a file does not say of itself. The names are those of `RecordingChoice`."""

    sample_format: Annotated[
        str | None,
        flag(_F, "cf32, cs16, cs8 or cu8, if a raw file's name does not say.", "TYPE", "--format"),
    ] = None
    variable: Annotated[
        str | None, flag(_F, "The array in a MATLAB, NumPy or HDF5 file, like rx.samples.", "NAME")
    ] = None
    planar: Annotated[
        bool, flag(_F, "A raw file holds channel after channel.", None, "--planar")
    ] = False
    full_scale: Annotated[
        float | None, number(_F, "The value at which the converter clips, like 2048.", "VALUE")
    ] = None


_W = "Waveform (the same on both ends)"


@dataclass(frozen=True)
class WaveformFlags:
    n_tx: Annotated[int | None, number(_W, "TX antennas, 1 to 8. Default 2.", "N", least=1)] = None
    combs: Annotated[str | None, flag(_W, "Each antenna's comb, like 2,6,11.", "LIST")] = None
    training: Annotated[str | None, flag(_W, "ts0 (default), ts1 or rs.", "NAME")] = None
    bare: Annotated[bool, flag(_W, "The training symbol alone.", None, "--bare")] = False
    modulation: Annotated[
        str | None, flag(_W, "qpsk (default), 16qam, 64qam or 256qam.", "NAME")
    ] = None
    payload: Annotated[
        str | None, flag(_W, "spatial (default), or interleaved for any RX count.", "NAME")
    ] = None
    payload_symbols: Annotated[int | None, number(_W, "Default 11.", "N")] = None
    frame_period: Annotated[int | None, number(_W, "In samples. Default 16384.", "N", least=1)] = (
        None
    )
    fft_size: Annotated[int | None, number(_W, "The paper's N. Default 1024.", "N")] = None
    prefix: Annotated[int | None, number(_W, "Cyclic prefix in samples. Default 64.", "N")] = None
    comb_spacing: Annotated[int | None, number(_W, "The paper's Q. Default 16.", "N")] = None
    chu_root: Annotated[int | None, number(_W, "The paper's v. Default 1.", "N")] = None

    def settings(self) -> dict[str, Any]:
        """The `Waveform` fields that were given."""
        given = asdict(self) | {"bare": self.bare or None}
        if self.combs is not None:
            try:
                given["combs"] = [parse_count(comb) for comb in split_list(self.combs)]
            except ValueError:
                raise InputError(
                    f"--combs takes whole numbers, like 2,6,11, not {self.combs!r}."
                ) from None
        return {name: value for name, value in given.items() if value is not None}

    def waveform(self, profile: "Profile | None" = None) -> "Waveform":
        """The flags laid over the profile's waveform, if it has one."""
        from mimo_cfo.transmitter.waveform import resolve_waveform

        return resolve_waveform(self.settings(), profile.waveform if profile else None)


_R = "Radio (with neither --profile nor --device: the simulated link)"


@dataclass(frozen=True)
class RadioFlags:
    profile: Annotated[
        str | None, flag(_R, "A name from `mimo-cfo profiles`, or a TOML file.", "NAME|FILE")
    ] = None
    device: Annotated[str | None, flag(_R, "SoapySDR arguments, like driver=uhd.", "ARGS")] = None
    sample_rate: Annotated[float | None, number(_R, "Like 20e6 or 20M.", "RATE")] = None
    frequency: Annotated[float | None, number(_R, "The carrier, like 2.45GHz.", "HZ")] = None
    rx_gain: Annotated[float | None, number(_R, "Gain of every RX channel.", "DB")] = None
    tx_gain: Annotated[
        float | None, number(_R, "Gain of every TX channel; for loopback, the most.", "DB")
    ] = None
    correction: Annotated[
        float | None, number(_R, "Tune this much higher, to take a measured cfo_ppm out.", "PPM")
    ] = None
    n_rx: Annotated[int | None, number(_R, "RX channels, 1 to 8.", "N")] = None
    sim: Annotated[
        str | None,
        flag(_R, "Simulated link settings, like cfo_hz=12e3,snr_db=10.", "KEY=VALUE,..."),
    ] = None

    def resolve(self) -> "Profile":
        from mimo_cfo.hw_profiles.loader import resolve_profile
        from mimo_cfo.hw_profiles.parser import validate

        profile = resolve_profile(
            self.profile,
            self.device,
            sample_rate_hz=self.sample_rate,
            frequency_hz=self.frequency,
            rx_gain_db=self.rx_gain,
            tx_gain_db=self.tx_gain,
            n_rx=self.n_rx,
            correction_ppm=self.correction,
        )
        if self.sim is None:
            return profile
        if profile.link is None:
            raise InputError(f"--sim is for the simulated link, and {profile.name} is a radio.")
        table = profile.model_dump(exclude_unset=True)
        table["link"] |= dict(map(_link_setting, self.sim.split(",")))
        return validate(table, "--sim")

    def recording(self, paths: list[Path], described: RecordingFlags) -> "RecordingChoice":
        """The same flags as a description of files. Those that need a radio are refused."""
        from mimo_cfo.receiver.pipeline.inputs import RecordingChoice

        for name in ("profile", "device", "rx_gain", "tx_gain", "correction", "sim"):
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} has no meaning for a recording.")
        return RecordingChoice(
            tuple(paths),
            self.sample_rate,
            self.frequency,
            self.n_rx,
            **asdict(described),
        )


def _link_setting(item: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in item.partition("="))
    if not equals:
        raise InputError(f"--sim takes key=value pairs with commas, and {item!r} is not one.")
    return key, None if value.lower() in ("none", "off") else value


@dataclass(frozen=True)
class LimitFlags:
    frames: Annotated[int | None, number("Stopping", "Stop after N frames.", "N", least=1)] = None
    duration: Annotated[
        float | None,
        number("Stopping", "Stop after this many seconds of samples, like 10 or 100ms.", "TIME"),
    ] = None

    def __post_init__(self) -> None:
        if self.duration is not None and not 0 < self.duration < 1e9:
            raise InputError(
                f"--duration must be a positive number of seconds, not {self.duration}."
            )
