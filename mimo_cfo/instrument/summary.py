"""A run's summary: one set of figures for every face (docs/formats.md)."""

from dataclasses import asdict, dataclass, fields
from typing import Any

import orjson

from mimo_cfo.common.settings import as_flags
from mimo_cfo.instrument.losses import Losses
from mimo_cfo.instrument.publisher import Publisher
from mimo_cfo.radio.source import SourceInfo
from mimo_cfo.receiver.diagnosis.budget import ErrorBudget
from mimo_cfo.receiver.diagnosis.finding import Diagnosis, Finding
from mimo_cfo.results.channel_figures import capacity_bit_per_s_hz, delay_spread_s
from mimo_cfo.results.drift import Estimate
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.results.stability import Figures

SUMMARY_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Summary:
    """Figures are those of `Totals`, and None where no frame gave one."""

    run: RunInfo
    source_name: str
    n_rx: int
    sample_rate_hz: float
    frequency_hz: float | None
    correction_ppm: float
    duration_s: float
    calibration: str | None
    """The file of the one that was applied."""

    frames: int
    missed: int
    damaged: int
    interfered: int
    ambiguous: int
    without_payload: int
    losses: Losses
    outages: int
    availability: float | None
    """The share of the time with a lock."""
    broken_limits: list[str] | None
    """See `LinkWatcher.broken`."""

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
    delay_spread_s: float | None
    capacity_bit_per_s_hz: float | None

    stability: Figures | None
    """Since the last retune."""

    locked: bool
    """Whether frames were still arriving at the end."""
    faint: dict[str, float] | None
    """`snr_db` and `cfo_hz` of frames too weak to be found one by one."""
    budget: ErrorBudget | None
    findings: list[Finding]
    lock_lost: Finding | None
    """Why frames stopped, if they did. It is no fault of the link that was measured."""
    warnings: list[str]
    error: str | None
    """What ended the run early."""

    def to_dict(self) -> dict[str, Any]:
        return dict(orjson.loads(self.to_json()))

    def to_json(self) -> bytes:
        stored: dict[str, Any] = {"summary_version": SUMMARY_VERSION, **self.run.to_dict()}
        for field in fields(self)[1:]:
            stored[field.name] = getattr(self, field.name)
        stored["stability"] = _stored_stability(self.stability) if self.stability else None
        options = orjson.OPT_PASSTHROUGH_DATACLASS | orjson.OPT_SERIALIZE_NUMPY
        return orjson.dumps(stored, _plain, options | orjson.OPT_INDENT_2) + b"\n"


def summarise(
    run: RunInfo,
    info: SourceInfo,
    publisher: Publisher,
    losses: Losses,
    overall: Diagnosis,
    lately: Diagnosis,
    warnings: list[str],
    error: Exception | None,
) -> Summary:
    totals, last = publisher.totals, publisher.totals.last
    lost_lock = totals.frames and not lately.locked and not error
    watcher = publisher.watcher
    availability = totals.availability(watcher.start_s, watcher.now_s)
    surveyed, calibrator = publisher.survey.frames, publisher.calibrator
    return Summary(
        run=run,
        source_name=_text(info.name),
        n_rx=info.n_channels,
        sample_rate_hz=info.sample_rate_hz,
        frequency_hz=last.frequency_hz if last else info.frequency_hz,
        correction_ppm=last.correction_ppm if last else 0.0,
        duration_s=publisher.samples / info.sample_rate_hz,
        calibration=_text(str(calibrator.path)) if calibrator else None,
        frames=totals.frames,
        missed=totals.missed,
        damaged=totals.damaged,
        interfered=totals.interfered,
        ambiguous=totals.ambiguous,
        without_payload=totals.without_payload,
        losses=losses,
        outages=availability.count,
        availability=availability.share,
        broken_limits=watcher.broken,
        retuned=totals.retuned,
        cfo_hz=totals.cfo_hz.value,
        cfo_ppm=totals.cfo_ppm,
        cfo_scatter_hz=totals.cfo_hz.std,
        cfo_tx_hz=[antenna.value for antenna in totals.cfo_tx_hz],
        cfo_rx_hz=[antenna.value for antenna in totals.cfo_rx_hz],
        clock_error_ppm=totals.clock_error_ppm.value,
        snr_db=totals.snr_db.value,
        evm_db=totals.evm_db if totals.ber.count else None,
        ber=totals.ber.value,
        overall_ber=totals.overall_ber.value,
        delay_spread_s=delay_spread_s(surveyed),
        capacity_bit_per_s_hz=capacity_bit_per_s_hz(surveyed),
        stability=totals.stability_figures(),
        locked=lately.locked,
        faint=overall.faint._asdict() if overall.faint else None,
        budget=overall.budget,
        findings=list(overall.findings),
        lock_lost=next(iter(lately.findings), None) if lost_lock else None,
        warnings=[_text(warning) for warning in warnings],
        error=_text(str(error)) if error else None,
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
