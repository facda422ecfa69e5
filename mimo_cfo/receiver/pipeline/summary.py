"""A run's summary: one set of figures for the terminal and for scripts (docs/formats.md)."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

import orjson

from mimo_cfo.common.settings import as_flags
from mimo_cfo.receiver.diagnosis.budget import ErrorBudget
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.receiver.pipeline.pipeline import Pipeline
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.stability import Figures

SUMMARY_VERSION = 1


@dataclass(frozen=True)
class Losses:
    """Samples per channel, but for `gaps`."""

    gaps: int
    lost_samples: int
    dropped_samples: int
    invalid_samples: int
    unrecorded_samples: int


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Figures are those of `Tally`, and None where no frame gave one."""

    run: RunInfo
    source_name: str
    n_rx: int
    sample_rate_hz: float
    frequency_hz: float | None
    correction_ppm: float
    duration_s: float

    frames: int
    missed: int
    damaged: int
    interfered: int
    ambiguous: int
    without_payload: int
    losses: Losses

    retuned: bool
    cfo_hz: float | None
    cfo_ppm: float | None
    cfo_scatter_hz: float | None
    cfo_tx_hz: list[float | None]
    cfo_rx_hz: list[float | None]
    clock_error_ppm: float | None
    snr_db: float | None
    evm_db: list[float | None] | None
    ber: float | None
    overall_ber: float | None

    stability: Figures | None
    """Since the last retune."""

    locked: bool
    """Whether frames were still arriving at the end."""
    budget: ErrorBudget | None
    findings: list[Finding]
    lock_lost: Finding | None
    """Why frames stopped, if they did. It is no fault of the link that was measured."""
    warnings: list[str]
    error: str | None
    """What ended the run early."""

    def to_json(self) -> bytes:
        stored: dict[str, Any] = {"summary_version": SUMMARY_VERSION, **self.run.to_dict()}
        for field in fields(self)[1:]:
            stored[field.name] = getattr(self, field.name)
        stored["stability"] = _stored_stability(self.stability) if self.stability else None
        options = orjson.OPT_PASSTHROUGH_DATACLASS | orjson.OPT_SERIALIZE_NUMPY
        return orjson.dumps(stored, _plain, options | orjson.OPT_INDENT_2) + b"\n"


def summarise(pipeline: Pipeline) -> Summary:
    info, tally, capture = pipeline.source.info, pipeline.tally, pipeline.capture
    overall, lately = pipeline.health.overall, pipeline.health.lately
    carrier_hz = tally.last.frequency_hz if tally.last else info.frequency_hz
    cfo_hz = tally.cfo_hz.value
    evm_db = [10 * math.log10(evm.mean) if evm.count else None for evm in tally.evm]
    lost_lock = tally.frames and not lately.locked and not pipeline.error
    return Summary(
        run=pipeline.run_info,
        source_name=_text(info.name),
        n_rx=info.n_channels,
        sample_rate_hz=info.sample_rate_hz,
        frequency_hz=carrier_hz,
        correction_ppm=tally.last.correction_ppm if tally.last else 0.0,
        duration_s=pipeline.samples / info.sample_rate_hz,
        frames=tally.frames,
        missed=tally.missed,
        damaged=tally.damaged,
        interfered=tally.interfered,
        ambiguous=tally.ambiguous,
        without_payload=tally.without_payload,
        losses=Losses(
            capture.gaps,
            capture.lost_samples,
            pipeline.dropped_samples,
            pipeline.invalid_samples,
            pipeline.unrecorded_samples,
        ),
        retuned=tally.retuned,
        cfo_hz=cfo_hz,
        cfo_ppm=1e6 * cfo_hz / carrier_hz if cfo_hz is not None and carrier_hz else None,
        cfo_scatter_hz=tally.cfo_hz.std,
        cfo_tx_hz=[antenna.value for antenna in tally.cfo_tx_hz],
        cfo_rx_hz=[antenna.value for antenna in tally.cfo_rx_hz],
        clock_error_ppm=tally.clock_error_ppm.value,
        snr_db=tally.snr_db.value,
        evm_db=evm_db if tally.ber.count else None,
        ber=tally.ber.value,
        overall_ber=tally.overall_ber.value,
        stability=pipeline.stability.figures(),
        locked=lately.locked,
        budget=overall.budget,
        findings=list(overall.findings),
        lock_lost=next(iter(lately.findings), None) if lost_lock else None,
        warnings=[_text(warning) for warning in info.warnings],
        error=_text(str(pipeline.error)) if pipeline.error else None,
    )


def _stored_stability(figures: Figures) -> dict[str, Any]:
    allan = figures.allan
    return {
        "from_phase": figures.from_phase,
        "runs": figures.runs,
        "followed_s": figures.followed_s,
        "mean_cfo_hz": _stored_estimate(figures.mean_cfo_hz),
        "drift_hz_per_s": _stored_estimate(figures.drift_hz_per_s),
        "allan": {
            name: getattr(allan, name).tolist()
            for name in ("tau_s", "hz", "low_hz", "high_hz", "floor_hz")
        },
    }


def _stored_estimate(estimate: Estimate | None) -> dict[str, float] | None:
    return estimate._asdict() if estimate else None


def _plain(value: Any) -> Any:
    return value.to_dict() if hasattr(value, "to_dict") else asdict(value)


def _text(text: str) -> str:
    """A file's name can hold bytes that are not text, and JSON cannot."""
    return as_flags(text).encode(errors="backslashreplace").decode()
