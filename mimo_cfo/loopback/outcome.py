"""A finished test, as text and as JSON (docs/cable-test.md)."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timezone

from mimo_cfo.common.settings import as_flags
from mimo_cfo.common.units import format_si
from mimo_cfo.loopback.paths import Port
from mimo_cfo.loopback.procedure import CableFigures
from mimo_cfo.loopback.verdict import Fault, LimitCheck
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.transmitter.waveform import Waveform

LOOPBACK_VERSION = 1

_CHECK_STYLES = {
    "cfo_error_hz": ("CFO error", "{:,.1f} Hz"),
    "frames_lost": ("Frames lost", "{:,}"),
    "evm_db": ("EVM", "{:.1f} dB"),
    "ber": ("BER", "{:.2g}"),
    "clipped_share": ("Clipping", "{:.2%}"),
    "dc_dbfs": ("DC", "{:.1f} dBFS"),
    "image_db": ("IQ image", "{:.1f} dB"),
    "crosstalk_db": ("Cross-talk", "{:.1f} dB"),
    "imbalance_db": ("Gain imbalance", "{:.1f} dB"),
    "skew_samples": ("Skew", "{:.3f} samples"),
}


@dataclass(frozen=True)
class Outcome:
    info: SourceInfo
    waveform: Waveform
    ceiling_db: float
    faults: list[Fault]
    checks: list[LimitCheck] = field(default_factory=list)
    found: CableFigures = field(default_factory=CableFigures)

    @property
    def conditions(self) -> Conditions:
        return replace(
            self.info.conditions,
            tx_gain_db=self.tx_gain_db,
            inject_cfo_hz=None,
            input_dbfs=self.found.input_dbfs,
        )

    @property
    def passed(self) -> bool:
        return bool(self.checks) and not self.faults and all(c.passed for c in self.checks)

    @property
    def tx_gain_db(self) -> float | None:
        return self.found.gain_steps[-1].tx_gain_db if self.found.gain_steps else None

    def to_json(self) -> str:
        info, found = self.info, asdict(replace(self.found, examples=[]))
        del found["no_lock"], found["examples"], found["input_dbfs"]  # They are told elsewhere.
        lost = found["losses"]
        lost |= {"rx_gaps": lost.pop("gaps"), "tx_underflows": lost.pop("underflows")}
        stored = {
            "loopback_version": LOOPBACK_VERSION,
            "passed": self.passed,
            "finished_at": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "source": info.name,
            "simulated": info.kind == "simulated",
            "sample_rate_hz": info.sample_rate_hz,
            "frequency_hz": info.frequency_hz,
            "rx_gain_db": info.conditions.rx_gain_db,
            "tx_gain_db": self.tx_gain_db,
            "tx_gain_ceiling_db": self.ceiling_db,
            "conditions": self.conditions.to_dict(),
            "waveform": self.waveform.to_dict(),
            "faults": [{"cause": f.cause, "message": as_flags(f.message)} for f in self.faults],
            "checks": list(map(asdict, self.checks)),
        }
        return json.dumps(stored | found, indent=2, allow_nan=False) + "\n"

    def to_text(self) -> str:
        info = self.info
        heading = [info.name, f"{self.waveform.n_tx} TX to {info.n_channels} RX"]
        heading += [format_si(info.sample_rate_hz, "S/s", 9)]
        if info.frequency_hz:
            heading.append(format_si(info.frequency_hz, "Hz", 10))
        for side, gain_db in (("TX", self.tx_gain_db), ("RX", info.conditions.rx_gain_db)):
            if gain_db is not None:
                heading.append(f"{side} gain {gain_db:g} dB")
        missed = ", ".join(_CHECK_STYLES[c.name][0] for c in self.checks if not c.passed)
        verdict = "PASS" if self.passed else f"FAIL: {missed}" if missed else "FAIL"
        sections = [
            ", ".join(heading),
            self._port_table(),
            self._offset_table(),
            self._check_table(),
            "\n".join([verdict, *(fault.message for fault in self.faults)]),
        ]
        return "\n\n".join(filter(None, sections))

    def _port_table(self) -> str:
        found = self.found
        gains = [f"Gain from TX {tx}" for tx in range(self.waveform.n_tx)]
        labels = ["", "Cabled to", *gains, "SNR", "Skew", "Phase", "Phase wander", "IQ image"]
        labels += ["DC", "Peak"]
        columns = [_port_column(port, found.peak_dbfs[port.rx]) for port in found.ports]
        return _table(list(zip(labels, *columns, strict=True))) if columns else ""

    def _offset_table(self) -> str:
        rows = [
            (
                f"{offset.injected_hz:+,.1f}",
                _show(offset.measured_hz, "{:+,.1f}"),
                _show(offset.worst_error_hz, "{:+,.1f}"),
                _show(offset.evm_db, "{:.1f}"),
                f"{offset.sent - offset.lost}/{offset.sent}",
            )
            for offset in self.found.offsets
        ]
        header = ("Injected, Hz", "Measured, Hz", "Worst error, Hz", "EVM, dB", "Frames")
        return _table([header, *rows], first=">") if rows else ""

    def _check_table(self) -> str:
        rows = []
        for check in self.checks:
            label, style = _CHECK_STYLES[check.name]
            mark = "pass" if check.passed else "FAIL"
            value = _show(check.value, style)
            if check.name == "crosstalk_db" and self._crosstalk_is_floor(check.value):
                value = f"< {value}"
            rows.append((label, value, style.format(check.limit), mark))
        return _table([("", "Worst", "Limit", ""), *rows]) if rows else ""

    def _crosstalk_is_floor(self, worst_db: float | None) -> bool:
        return worst_db is not None and any(
            port.crosstalk_db == worst_db and port.gains_db.count(None) == len(port.gains_db) - 1
            for port in self.found.ports
        )


def _port_column(port: Port, peak_dbfs: float) -> list[str]:
    return [
        f"RX {port.rx}",
        "nothing" if port.tx is None else f"TX {port.tx}",
        *(f"< {port.floor_db:.1f} dB" if db is None else f"{db:.1f} dB" for db in port.gains_db),
        _show(port.snr_db, "{:.1f} dB"),
        _show(port.skew_samples, "{:+.3f} samples"),
        _show(port.phase_deg, "{:+.1f} deg"),
        _show(port.phase_wander_deg, "{:.1f} deg"),
        _show(port.image_db, "{:.1f} dB"),
        f"{port.dc_dbfs:.1f} dBFS",
        f"{peak_dbfs:.1f} dBFS",
    ]


def _show(value: float | None, style: str) -> str:
    if value is None:
        return "-"
    rounds_to_zero = style.format(abs(value)) == style.format(0)
    return style.format(0 if rounds_to_zero else value)


def _table(rows: Sequence[Sequence[str]], first: str = "<") -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    style = "   ".join(f"{{:{'>' if i else first}{width}}}" for i, width in enumerate(widths))
    return "\n".join(style.format(*row).rstrip() for row in rows)
