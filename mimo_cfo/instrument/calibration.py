"""Each RX port's gain, delay and phase, saved from a cable test and taken out of later results.

The samples stay as they were received, so levels, recordings and findings are the radio's own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import SETTINGS
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import parse_count, parse_number
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.dsp.readout import Batch
from mimo_cfo.results.record import FrameDetail, tuning_of
from mimo_cfo.transmitter.frame import band_subcarriers
from mimo_cfo.transmitter.waveform import Waveform

CALIBRATION_VERSION = 1
_MOST_BYTES = 1 << 20  # A larger file is something else, and is not read whole.
_MOST_GAIN_DB, _MOST_DELAY_S = 100.0, 1.0
_SAME = 1e-7  # as a ratio: what storing a frequency can change


@dataclass(frozen=True)
class PortResponse:
    """One RX port against the first. At f from the carrier it turns by phase - 360 f delay."""

    tx: int
    """The TX port that was cabled to it."""
    gain_db: float
    delay_s: float
    phase_deg: float


@dataclass(frozen=True)
class Calibration:
    ports: Sequence[PortResponse]
    source_name: str
    sample_rate_hz: float
    frequency_hz: float | None
    correction_ppm: float
    conditions: Conditions

    @classmethod
    def of(
        cls, ports: Sequence[PortResponse], info: SourceInfo, correction_ppm: float
    ) -> "Calibration":
        tuning = info.frequency_hz, correction_ppm
        return cls(ports, info.name, info.sample_rate_hz, *tuning, _conditions_of(info))

    @property
    def includes_tx(self) -> bool:
        """Whether the ports were fed by several TX ports, whose differences it then holds too."""
        return len({port.tx for port in self.ports}) > 1

    @property
    def settings(self) -> dict[str, float | None]:
        """Those for which it holds, by their keywords."""
        return {
            "frequency_hz": self.frequency_hz,
            "correction_ppm": self.correction_ppm,
            "sample_rate_hz": self.sample_rate_hz,
            "rx_gain_db": self.conditions.rx_gain_db,
            "tx_gain_db": self.conditions.tx_gain_db if self.includes_tx else None,
        }

    def to_json(self) -> bytes:
        stored = {
            "calibration_version": CALIBRATION_VERSION,
            "saved_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            **asdict(self),
            "conditions": self.conditions.to_dict(),
        }
        return orjson.dumps(stored, option=orjson.OPT_INDENT_2) + b"\n"


def read_calibration(path: Path) -> Calibration:
    try:
        with path.open("rb") as file:
            stored = orjson.loads(file.read(_MOST_BYTES))
        version = parse_count(stored["calibration_version"])
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a calibration. `mimo-cfo loopback --save-calibration X.json` makes one."
        ) from None
    if version > CALIBRATION_VERSION:
        raise InputError(
            f"{path} is a calibration of version {version}, and this release knows version "
            f"{CALIBRATION_VERSION}. Upgrade mimo-cfo."
        )
    try:
        frequency_hz = stored["frequency_hz"]
        return Calibration(
            [_read_port(port) for port in stored["ports"]],
            str(stored["source_name"]),
            parse_number(stored["sample_rate_hz"]),
            None if frequency_hz is None else parse_number(frequency_hz),
            parse_number(stored["correction_ppm"]),
            Conditions.from_dict(stored["conditions"]),
        )
    except (ValueError, KeyError, TypeError) as error:
        fault = f"It has no {error}." if isinstance(error, KeyError) else error
        raise InputError(f"The calibration {path} is damaged. {fault}") from None


def _read_port(stored: Any) -> PortResponse:
    if not isinstance(stored, dict):
        raise InputError("Its ports must be a list of objects.")
    values = (parse_number(stored[name]) for name in ("gain_db", "delay_s", "phase_deg"))
    port = PortResponse(parse_count(stored["tx"]), *values)
    if abs(port.gain_db) > _MOST_GAIN_DB or abs(port.delay_s) > _MOST_DELAY_S:
        raise InputError(
            f"No port has {port.gain_db:g} dB of gain and {port.delay_s:g} s of delay."
        )
    return port


def _conditions_of(info: SourceInfo) -> Conditions:
    """A simulated link that was given no RX gain has one of 0 dB."""
    if "simulated" in (info.kind, info.origin):
        return replace(info.conditions, rx_gain_db=info.conditions.rx_gain_db or 0.0)
    return info.conditions


class Calibrator:
    """Applies a calibration to one run's results, and says where the run is not what it is for."""

    def __init__(self, path: Path, info: SourceInfo, waveform: Waveform) -> None:
        self.path, self._made = path, read_calibration(path)
        self._ports = self._made.ports[: info.n_channels]
        if len(self._ports) < info.n_channels:
            raise InputError(
                f"The calibration {path} has {len(self._ports)} RX port(s), and this run has "
                f"{info.n_channels}."
            )
        self._rate_hz = info.sample_rate_hz
        self._inverse = self._inverse_at(band_subcarriers(waveform) / waveform.fft_size)[:, None]
        self._warnings: dict[str, str] = {}
        self._tunings: frozenset[Tuning] = frozenset()

    def apply(self, batch: Batch) -> None:
        for result in batch.results:
            if tuning_of(result) not in self._tunings:
                self._tunings |= {tuning_of(result)}  # A new set, since other threads read it.
            if result.phase_rx_rad:
                result.phase_rx_rad = [
                    None if rad is None else self._phase_left_rad(rad, port)
                    for rad, port in zip(result.phase_rx_rad, self._ports, strict=True)
                ]
        batch.channels = {start: h * self._inverse for start, h in batch.channels.items()}
        batch.details = [self._calibrated(detail) for detail in batch.details]

    def warnings(self, info: SourceInfo) -> list[str]:
        """One for each way in which the run differs, or has differed, from the calibration's."""
        for name, difference in self._differences(info):
            self._warnings.setdefault(
                name,
                f"The calibration was made {difference}. It is still applied, but the gain and "
                "phase between the RX ports may be wrong.",
            )
        return list(self._warnings.values())

    def _differences(self, info: SourceInfo) -> Iterator[tuple[str, str]]:
        """Only the frames tell of a correction, and of a recording that changes its carrier."""
        made = self._made
        now = Calibration.of(made.ports, info, made.correction_ppm)
        radios = _radio_text(made.conditions), _radio_text(now.conditions)
        if radios[0] != radios[1]:
            yield "radio", "on {}, and these samples are from {}".format(*radios)
        tuned = [pair for tuning in self._tunings for pair in tuning._asdict().items()]
        for name, value in (*now.settings.items(), *tuned):
            own = made.settings[name]
            if name == "tx_gain_db" and value is None:
                continue  # This run does not send.
            if own != value and not (own and value and math.isclose(own, value, rel_tol=_SAME)):
                was, is_now = (_value_text(name, number) for number in (own, value))
                yield name, f"with `{name}` at {was}, and this run has {is_now}"

    def _phase_left_rad(self, phase_rad: float, port: PortResponse) -> float:
        own_rad = math.radians(port.phase_deg - self._ports[0].phase_deg)
        return round(math.remainder(phase_rad - own_rad, math.tau), 4)

    def _inverse_at(self, cycles_per_sample: np.ndarray) -> np.ndarray:
        """`(n_rx, frequency)` factors that undo each port's response."""
        offsets_rad_per_s = math.tau * self._rate_hz * cycles_per_sample
        return np.array(
            [
                10 ** (-port.gain_db / 20)
                * np.exp(1j * (offsets_rad_per_s * port.delay_s - math.radians(port.phase_deg)))
                for port in self._ports
            ],
            np.complex64,
        )

    def _calibrated(self, detail: FrameDetail) -> FrameDetail:
        """The user's own payload is equalised with the channel, so it must change with it."""

        def filtered(samples: np.ndarray) -> np.ndarray:
            cfo = detail.result.cfo_hz / self._rate_hz  # The channel is measured without it.
            inverse = self._inverse_at(np.fft.fftfreq(samples.shape[1]) - cfo)
            return np.fft.ifft(np.fft.fft(samples) * inverse).astype(np.complex64)

        if around := detail.surroundings:
            neighbours = {distance: filtered(part) for distance, part in around.neighbours.items()}
            around = replace(around, frame=filtered(around.frame), neighbours=neighbours)
        return replace(detail, channel=detail.channel * self._inverse, surroundings=around)


def _radio_text(conditions: Conditions) -> str:
    name = " ".join(filter(None, (conditions.driver, conditions.serial)))
    return f"the radio {name}" if name else "a simulated or unknown radio"


def _value_text(name: str, value: float | None) -> str:
    return "an unknown value" if value is None else SETTINGS[name].text(value)
