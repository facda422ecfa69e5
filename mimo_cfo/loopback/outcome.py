"""A test's findings so far, as text and as JSON (docs/cable-test.md)."""

import json
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timezone
from typing import Any

from mimo_cfo.common.settings import as_flags
from mimo_cfo.common.units import format_si
from mimo_cfo.loopback import tables
from mimo_cfo.loopback.figures import CableFigures
from mimo_cfo.loopback.gain import GainStep
from mimo_cfo.loopback.plan import CablePlan
from mimo_cfo.loopback.points import (
    Fault,
    LimitCheck,
    OperatingPoint,
    Port,
    Retunes,
    best_points,
    carrier,
    worst,
)
from mimo_cfo.loopback.stored import SWEEP_VERSION, TEST_VERSION, Judgement
from mimo_cfo.loopback.tables import as_text, shown
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.transmitter.waveform import Waveform

_EITHER = "The LOs could not be tuned apart, so an image may be either end's."


@dataclass
class Outcome:
    info: SourceInfo
    waveform: Waveform
    plan: CablePlan
    ceiling_db: float
    faults: list[Fault] = field(default_factory=list)
    checks: list[LimitCheck] = field(default_factory=list)
    gain_steps: list[GainStep] = field(default_factory=list)
    found: CableFigures = field(default_factory=CableFigures)
    """Empty in a sweep."""
    points: list[OperatingPoint] = field(default_factory=list)
    retunes: list[Retunes] = field(default_factory=list)

    @property
    def conditions(self) -> Conditions:
        """A gain that was varied is None."""
        conditions, steps = self.info.conditions, self.gain_steps
        chosen = steps and "tx_gain_db" not in self.plan.varied and not self.plan.cables_off
        return replace(
            conditions,
            rx_gain_db=None if "rx_gain_db" in self.plan.varied else conditions.rx_gain_db,
            tx_gain_db=steps[-1].tx_gain_db if chosen else None,
            inject_cfo_hz=None,
            input_dbfs=self.found.input_dbfs,
        )

    @property
    def frequency_hz(self) -> float | None:
        return None if "frequency_hz" in self.plan.varied else self.info.frequency_hz

    @property
    def verdict(self) -> Judgement | None:
        """None for a whole measurement with the cables off, which judges nothing."""
        if self._missed or any(fault.cause != "inconclusive" for fault in self.faults):
            return "fail"
        return "inconclusive" if self.faults else "pass" if self.checks else None

    @property
    def headline(self) -> str:
        if self.verdict is None:
            return "The leak has been measured."
        return ": ".join(filter(None, [self.verdict.upper(), ", ".join(self._missed)]))

    @property
    def _missed(self) -> list[str]:
        failed = (check for check in self.checks if not (check.passed or check.inconclusive))
        return list(dict.fromkeys(tables.check_row(check)[0] for check in failed))

    def to_json(self) -> str:
        info, conditions, found = self.info, self.conditions, replace(self.found, examples=[])
        figures = asdict(found)
        del figures["no_lock"], figures["examples"], figures["input_dbfs"]  # told elsewhere
        lost = figures["losses"]
        lost |= {"rx_gaps": lost.pop("gaps"), "tx_underflows": lost.pop("underflows")}
        best = [] if self.plan.cables_off else best_points(self.points)
        stored = {
            "loopback_version": SWEEP_VERSION if self.plan.sweeps else TEST_VERSION,
            "passed": self.verdict == "pass",
            "verdict": self.verdict,
            "finished_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "source": info.name,
            "simulated": info.kind == "simulated",
            "cables_off": self.plan.cables_off,
            "sample_rate_hz": info.sample_rate_hz,
            "frequency_hz": self.frequency_hz,
            "rx_gain_db": conditions.rx_gain_db,
            "tx_gain_db": conditions.tx_gain_db,
            "tx_gain_ceiling_db": self.ceiling_db,
            "conditions": conditions.to_dict(),
            "waveform": self.waveform.to_dict(),
            "faults": _stored_faults(self.faults),
            "checks": list(map(asdict, self.checks)),
            "gain_steps": list(map(asdict, self.gain_steps)),
            **figures,
            "points": list(map(_stored_point, self.points)),
            "best": list(map(_stored_point, best)),
            "retunes": list(map(asdict, self.retunes)),
        }
        return json.dumps(stored, indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        info, conditions = self.info, self.conditions
        heading = [info.name, f"{self.waveform.n_tx} TX to {info.n_channels} RX"]
        heading += [format_si(info.sample_rate_hz, "S/s", 9)]
        if self.frequency_hz:
            heading.append(carrier(self.frequency_hz))
        for side, gain_db in (("TX", conditions.tx_gain_db), ("RX", conditions.rx_gain_db)):
            if gain_db is not None:
                heading.append(f"{side} gain {gain_db:g} dB")
        either = any(point.usable and not point.los_apart for point in self.points)
        sections = [
            ", ".join(heading),
            *(self._sweep_tables() if self.plan.sweeps else [self._port_table()]),
            _EITHER * (either and not self.plan.cables_off),
            self._offset_table(),
            as_text(tables.retune_table(self.retunes)),
            self._check_table(),
            "\n".join([self.headline, *(fault.message for fault in self.faults)]),
        ]
        return "\n\n".join(filter(None, sections))

    def _sweep_tables(self) -> list[str]:
        if self.plan.cables_off:
            return [as_text(tables.leak_table(self.points))]
        best = [
            f"Best at {point.setting}: EVM {worst(point.evm_db):.1f} dB"
            + ", inconclusive" * point.inconclusive
            for point in best_points(self.points)
        ]
        return [as_text(tables.point_table(self.points), ">", "  "), "\n".join(best)]

    def _port_table(self) -> str:
        found = self.found
        gains = [f"Gain from TX {tx}" for tx in range(self.waveform.n_tx)]
        labels = ["", "Cabled to", *gains, "SNR", "Skew", "Phase", "Phase wander", "IQ image"]
        labels += ["DC", "Peak"]
        columns = [_port_column(port, found.peak_dbfs[port.rx]) for port in found.ports]
        if (point := next(iter(self.points), None)) and point.los_apart:
            labels += ["RX image", "TX image", "TX leakage"]
            for column, port in zip(columns, found.ports, strict=True):
                column += _ends_column(port, point)
        return as_text(list(zip(labels, *columns, strict=True))) if columns else ""

    def _offset_table(self) -> str:
        rows = [
            (
                f"{offset.injected_hz:+,.1f}",
                shown(offset.measured_hz, "{:+,.1f}"),
                shown(offset.worst_error_hz, "{:+,.1f}"),
                shown(offset.evm_db, "{:.1f}"),
                f"{offset.sent - offset.lost}/{offset.sent}",
            )
            for offset in self.found.offsets
        ]
        header = ("Injected, Hz", "Measured, Hz", "Worst error, Hz", "EVM, dB", "Frames")
        return as_text([header, *rows], first=">") if rows else ""

    def _check_table(self) -> str:
        rows = tables.check_table(self.checks)
        if not any(port.isolation_db for port in self.found.ports) and not any(
            worst(point.isolation_db) for point in best_points(self.points)
        ):  # Only the noise floor bounds the cross-talk.
            rows = [(r[0], f"< {r[1]}", *r[2:]) if r[0] == "Cross-talk" else r for r in rows]
        return as_text(rows)


def _stored_faults(faults: list[Fault]) -> list[dict[str, str]]:
    return [{"cause": fault.cause, "message": as_flags(fault.message)} for fault in faults]


def _stored_point(point: OperatingPoint) -> dict[str, Any]:
    return asdict(point) | {"findings": _stored_faults(point.findings)}


def _port_column(port: Port, peak_dbfs: float) -> list[str]:
    return [
        f"RX {port.rx}",
        "nothing" if port.tx is None else f"TX {port.tx}",
        *(f"< {port.floor_db:.1f} dB" if db is None else f"{db:.1f} dB" for db in port.gains_db),
        shown(port.snr_db, "{:.1f} dB"),
        shown(port.skew_samples, "{:+.3f} samples"),
        shown(port.phase_deg, "{:+.1f} deg"),
        shown(port.phase_wander_deg, "{:.1f} deg"),
        shown(port.image_db, "{:.1f} dB"),
        f"{port.dc_dbfs:.1f} dBFS",
        f"{peak_dbfs:.1f} dBFS",
    ]


def _ends_column(port: Port, point: OperatingPoint) -> list[str]:
    if port.tx is None:
        return ["-"] * 3
    return [
        shown(point.rx_image_db[port.rx], "{:.1f} dB"),
        shown(point.tx_image_db[port.tx], "{:.1f} dB"),
        shown(point.tx_leakage_dbc[port.tx], "{:.1f} dBc"),
    ]
