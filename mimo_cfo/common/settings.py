"""Every setting of a run, declared once.

A setting's flag, form field, profile key and API keyword all come from its entry here. A message
names a setting by its keyword in backquotes, as `n_rx` or `n_rx=2`. That is how Python users read
it, and `worded` puts it into the words of the terminal or the window.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.limits import MAX_CHANNELS
from mimo_cfo.common.units import (
    format_si,
    parse_bytes,
    parse_count,
    parse_number,
    parser_for,
    split_list,
)


@dataclass(frozen=True)
class Setting:
    name: str
    """The API keyword. Its ending gives the unit, and so how a value is read."""
    label: str
    """Its name in the window."""
    metavar: str | None
    """What the flag's help shows for the value. None makes it a switch, and N a whole number."""
    help: str
    _: KW_ONLY
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    key: str | None = None
    """Where a profile holds it, such as `rx.gain_db`."""
    live: bool = False
    """Whether it can change during a run."""
    spelling: str | None = None
    """The flag, where that is not the name without its unit."""
    read: Callable[[Any], Any] | None = None
    """The parser, where neither the unit nor the metavar gives it."""

    @property
    def flag(self) -> str:
        stem = self.name.rpartition("_")[0] if parser_for(self.name) else self.name
        return self.spelling or f"--{stem.replace('_', '-')}"

    def parse(self, given: Any) -> Any:
        """The value that `given` is or spells. An `InputError` begins with the setting's name."""
        by_metavar = {None: bool, "N": parse_count}.get(self.metavar, str)
        try:
            value: Any = (self.read or parser_for(self.name) or by_metavar)(given)
        except InputError as error:
            raise InputError(f"`{self.name}`: {error}") from None
        if self.limits and not self.limits[0] <= value <= self.limits[1]:
            low, high = map(self.text, self.limits)
            allowed = f"at least {low}" if self.limits[1] == _ENDLESS else f"from {low} to {high}"
            raise InputError(f"`{self.name}` must be {allowed}, not {self.text(value)}.")
        return value

    def text(self, value: Any) -> str:
        """The value with its unit, as a person would write it and as `parse` reads it."""
        if self.name.endswith("_hz"):
            return format_si(value, "S/s" if self.metavar == "RATE" else "Hz", 15)
        if unit := _UNITS.get(self.name.rpartition("_")[2]):
            return f"{value:.10g} {unit}"
        return ", ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


_UNITS = {"db": "dB", "ppm": "ppm", "s": "s"}
_ENDLESS = float("inf")
_ANTENNAS = 1, MAX_CHANNELS
_GAINS_DB = -200, 200


def read_counts(given: Any) -> tuple[int, ...]:
    """A list of whole numbers, such as `2,6,11`."""
    try:
        return tuple(map(parse_count, split_list(given) if isinstance(given, str) else given))
    except (TypeError, InputError):
        raise InputError(f"{given!r} is not a list of whole numbers, like 2,6,11.") from None


def read_path(given: Any) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"A file's name is needed, not {type(given).__name__}.")
    return Path(given)


def _read_pairs(given: Any) -> dict[str, Any]:
    """A mapping, or text such as `cfo_hz=12e3,snr_db=off`."""
    if isinstance(given, Mapping):
        return dict(given)
    pairs = {}
    for item in str(given).split(","):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"It takes key=value pairs with commas, and {item!r} is not one.")
        pairs[key] = None if value.lower() in ("none", "off") else value
    return pairs


def _read_address(given: Any) -> tuple[str, int]:
    """A host and a port. With no host, only this computer can connect."""
    host, _, port = str(given).rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and 0 < int(port) < 65_536):
        raise InputError(f"{given!r:.60} needs a port from 1 to 65535, like 9464 or 0.0.0.0:9464.")
    return host.strip("[]") or "127.0.0.1", int(port)


# fmt: off
RADIO = (
    Setting("profile", "Radio", "NAME|FILE", "A name from `mimo-cfo profiles`, or a TOML file."),
    Setting("device", "Device arguments", "ARGS", "SoapySDR arguments, like driver=uhd."),
    Setting("sample_rate_hz", "Sample rate", "RATE", "Like 20e6 or 20M.", key="sample_rate_hz"),
    Setting("frequency_hz", "Frequency", "HZ", "The carrier, like 2.45GHz.",
            key="frequency_hz", live=True),
    Setting("rx_gain_db", "RX gain", "DB", "Gain of every RX channel.",
            limits=_GAINS_DB, key="rx.gain_db", live=True),
    Setting("tx_gain_db", "TX gain", "DB", "Gain of every TX channel.",
            limits=_GAINS_DB, key="tx.gain_db", live=True),
    # The limit is ten times the error of the worst crystals in use, so more is a mistake.
    Setting("correction_ppm", "Correction", "PPM",
            "Tune this much higher, to take a measured cfo_ppm out.",
            limits=(-1000, 1000), key="correction_ppm", live=True),
    Setting("n_rx", "RX channels", "N", "RX channels, 1 to 8.", limits=_ANTENNAS, key="n_rx"),
    Setting("sim", "Simulated link", "KEY=VALUE,...",
            "Simulated link settings, like cfo_hz=12e3,snr_db=10.", read=_read_pairs, live=True),
)
SENDING = (
    Setting("transmit", "Transmit", None,
            "Also send frames from the same radio, at its lowest gain or `tx_gain_db`."),
    Setting("inject_cfo_hz", "Injected CFO", "HZ",
            "Turn what is sent, so that a receiver on this clock reads this CFO.", live=True),
    Setting("tx_shift_hz", "TX shift", "HZ",
            "Tune the TX's LO this far above the RX's, to tell their IQ images apart.",
            limits=(-1e7, 1e7), live=True),
    Setting("payload_file", "Payload file", "X.npy",
            "What to send with `payload=own`: samples, or a grid of subcarriers.", read=read_path),
)
WAVEFORM = (
    Setting("n_tx", "TX antennas", "N", "TX antennas, 1 to 8. Default 2.", limits=_ANTENNAS),
    Setting("combs", "Combs", "LIST", "Each antenna's comb, like 2,6,11.", read=read_counts),
    Setting("training", "Training", "NAME", "ts0 (default), ts1 or rs.",
            choices=("ts0", "ts1", "rs")),
    Setting("bare", "Training alone", None, "The training symbol alone."),
    Setting("modulation", "Modulation", "NAME", "qpsk (default), 16qam, 64qam or 256qam.",
            choices=("qpsk", "16qam", "64qam", "256qam")),
    Setting("payload", "Payload", "NAME",
            "spatial (default), interleaved for any RX count, or own for a signal of yours.",
            choices=("spatial", "interleaved", "own")),
    Setting("payload_symbols", "Payload symbols", "N", "Default 11.", limits=(0, 128)),
    Setting("frame_period", "Frame period", "N", "In samples. Default 16384.",
            limits=(1, _ENDLESS)),
    Setting("fft_size", "FFT size", "N", "The paper's N. Default 1024.", limits=(64, 8192)),
    Setting("prefix", "Prefix", "N", "Cyclic prefix in samples. Default 64."),
    Setting("comb_spacing", "Comb spacing", "N", "The paper's Q. Default 16.", limits=(2, 128)),
    Setting("chu_root", "Chu root", "N", "The paper's v. Default 1."),
)
RESAMPLING = (
    Setting("sent_rate_hz", "Sent rate", "RATE",
            "The frames were sent at this rate, and not at the samples' own. They are resampled."),
)
CALIBRATING = (
    Setting("calibration", "Calibration", "X.json",
            "Take each RX port's gain, delay and phase out of the channel.", read=read_path),
)
RECORDING = (
    Setting("sample_format", "Sample format", "TYPE",
            "cf32, cs16, cs8 or cu8, if a raw file's name does not say. Add _be for big-endian.",
            spelling="--format"),
    Setting("variable", "Variable", "NAME",
            "The array in a MATLAB, NumPy or HDF5 file, like rx.samples."),
    Setting("planar", "Channel after channel", None, "A raw file holds channel after channel."),
    Setting("full_scale", "Full scale", "VALUE",
            "The value at which the converter clips, like 2048.", read=parse_number),
)
STOPPING = (
    Setting("frames", "Frames", "N", "Stop after N frames.", limits=(1, _ENDLESS)),
    Setting("duration_s", "Duration", "TIME",
            "Stop after this many seconds of samples, like 10 or 100ms.", limits=(1e-9, 1e9)),
)
OUTPUTS = (
    Setting("log", "Log", "X.jsonl|X.csv|-", "One line per frame; - for standard output.",
            read=read_path),
    Setting("record", "Recording", "X.sigmf-meta", "The received samples.", read=read_path),
    Setting("corrected", "Corrected samples", "X.sigmf-meta|-",
            "The samples with their CFO removed; - streams them as cf32.", read=read_path),
    Setting("estimator", "Your estimator", "FILE.py:FUNCTION",
            "Your own CFO estimator, to draw and log beside ours."),
    Setting("channels", "Channel file", "X.npy", "Each frame's channel estimate.", read=read_path),
    Setting("phase", "Phase file", "X.txt",
            "The carrier's phase, for TimeLab, Stable32 or AllanTools.", read=read_path),
    Setting("summary", "Summary", "X.json", "The summary, with the findings and the error budget.",
            read=read_path),
    Setting("events", "Events", "X.jsonl", "One line per event, such as a lost lock.",
            read=read_path),
    Setting("force", "Overwrite", None, "Overwrite files that exist."),
)
LIMITS = (
    Setting("max_cfo_hz", "CFO limit", "HZ", "The largest CFO that passes, of either sign.",
            limits=(0, _ENDLESS)),
    Setting("min_snr_db", "SNR limit", "DB", "The lowest SNR that passes."),
    Setting("max_evm_db", "EVM limit", "DB", "The highest EVM that passes, like -25."),
)
WATCHING = (
    Setting("log_interval_s", "Log interval", "TIME",
            "One line of the log for each such interval, in place of one per frame.",
            limits=(1e-6, 86_400)),
    Setting("capture", "Captures", "FOLDER", "Save the samples around each bad event.",
            read=read_path),
    Setting("capture_limit", "Capture limit", "SIZE", "The most that folder may hold. Default 2G.",
            read=parse_bytes),
    Setting("on_event", "Event program", "PROGRAM",
            "Run this for each event, with the event on standard input and no shell."),
    Setting("reconnect", "Reconnect", None, "Wait for a radio that is lost, and carry on."),
    Setting("metrics", "Metrics", "[HOST:]PORT",
            "Serve /metrics for Prometheus, on 127.0.0.1 unless a host is given.",
            read=_read_address),
)
_CABLING = (
    Setting("radio_rate_hz", "Radio's rate", "RATE", "The radio's sample rate, like 5M."),
    Setting("cables", "Cables", "N", "From TX i to RX i. Default: as many as the profile has RX.",
            limits=_ANTENNAS),
)
# fmt: on

_GROUPS = (RADIO, SENDING, WAVEFORM, RESAMPLING, CALIBRATING, RECORDING, STOPPING, OUTPUTS)
SETTINGS = {
    setting.name: setting for group in (*_GROUPS, LIMITS, WATCHING, _CABLING) for setting in group
}
LIVE = tuple(setting for setting in SETTINGS.values() if setting.live)


def named(*names: str) -> tuple[Setting, ...]:
    return tuple(SETTINGS[name] for name in names)


TRIAL_RADIO = (
    *named("profile", "device", "frequency_hz", "tx_gain_db", "rx_gain_db", "sim"),
    *_CABLING,
)
"""Those of the radio through which a sweep sends its trials."""


def parse_given(given: Mapping[str, Any], allowed: Iterable[Setting]) -> dict[str, Any]:
    """Read values by keyword. None stands for one that is not given, and is left out."""
    known = {setting.name: setting for setting in allowed}
    for name in given.keys() - known.keys():
        raise InputError(f"There is no setting {name!r} here. Choose from {', '.join(known)}.")
    return {name: known[name].parse(value) for name, value in given.items() if value is not None}


def among(given: Mapping[str, Any], group: Iterable[Setting]) -> dict[str, Any]:
    """Those of the given values that belong to a group of settings."""
    return {setting.name: given[setting.name] for setting in group if setting.name in given}


def worded(message: str, word: Callable[[Setting, str], str]) -> str:
    """Replace each setting that `message` names by `word(setting, value)`. No value gives ""."""
    text, *quoted = message.split("`")
    while quoted:
        piece = quoted.pop(0)
        name, _, value = piece.partition("=")
        is_setting = name in SETTINGS and quoted
        text += word(SETTINGS[name], value) + quoted.pop(0) if is_setting else f"`{piece}"
    return text


def as_flags(message: str) -> str:
    """The message as the terminal words it, and as files hold it."""
    return worded(message, _flag)


def _flag(setting: Setting, value: str) -> str:
    return f"{setting.flag} {value}" if value and setting.metavar else setting.flag
