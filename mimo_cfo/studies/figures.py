"""Which curves each figure of MSE against SNR holds: the paper's, or a user's own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from mimo_cfo.common.units import format_si
from mimo_cfo.studies.scoring import ESTIMATORS, Estimator
from mimo_cfo.studies.trials import System
from mimo_cfo.transmitter.waveform import Waveform


@dataclass(frozen=True)
class Curve:
    system: System
    estimator: str
    method: str
    """The legend's name for the estimator and its training. Sets the marker."""
    group: str = ""
    """The value that the figure varies, if any. Sets the colour."""


@dataclass(frozen=True)
class SweepFigure:
    title: str
    curves: list[Curve]


def make_system(**settings: Any) -> System:
    """A system from the fields of `System` and `Waveform`; by default the paper's 3 x 2."""
    link = {f.name: settings.pop(f.name) for f in fields(System) if f.name in settings}
    if "combs" not in settings:
        settings.setdefault("n_tx", 3)
    return System(Waveform(bare=True, **settings), **link)


def _curves(methods: Sequence[tuple[str, str]], group: str = "", **settings: Any) -> list[Curve]:
    """`methods` pairs an estimator with its training, which is empty for a baseline."""
    return [
        Curve(
            make_system(training=training or "ts0", **settings),
            estimator,
            ESTIMATORS[estimator].label + (f", {training.upper()}" if training else ""),
            group,
        )
        for estimator, training in methods
    ]


def paper_figures() -> dict[str, SweepFigure]:
    """The paper's figures 1 to 4, and one of the other estimators that it names."""
    usual = [("rpbe", "ts0"), ("receiver", "ts0"), ("rpbe", "ts1")]
    rivals = [("rpbe", "rs"), ("mody", ""), ("van-zelst", "")]
    forms = [(name, "ts0") for name in ("line-search", "complex", "derivative")]

    def varied(setting: str, label: str, *values: int) -> list[Curve]:
        return [c for v in values for c in _curves(usual, label.format(v), **{setting: v})]

    # The default combs for Q = 8 are neighbours, which RPBE's threshold cannot tell apart.
    spacings = _curves(usual, "Q = 8", comb_spacing=8, combs=(2, 5, 7))
    spacings += varied("comb_spacing", "Q = {}", 16, 32)
    return {
        "training": SweepFigure("Training sequences, 3 x 2", _curves(usual + rivals)),
        "spacing": SweepFigure("Comb spacing, 3 x 2", spacings),
        "tx": SweepFigure("TX antennas, with 2 RX", varied("n_tx", "{} TX", 2, 3, 4, 6)),
        "rx": SweepFigure("RX antennas, with 3 TX", varied("n_rx", "{} RX", 1, 2, 4)),
        "estimators": SweepFigure("Forms of the estimator, 3 x 2", _curves(usual[:2] + forms)),
    }


def custom_figure(
    groups: Mapping[str, Mapping[str, Any]], estimators: Mapping[str, Estimator]
) -> SweepFigure:
    """Every estimator on every group's settings, which are those of `make_system`."""
    systems = {group: make_system(**settings) for group, settings in groups.items()}
    shared = [
        parts[0]
        for parts in zip(*map(_describe, systems.values()), strict=True)
        if len(set(parts)) == 1
    ]
    curves = [
        Curve(system, name, estimator.label, group)
        for group, system in systems.items()
        for name, estimator in estimators.items()
    ]
    return SweepFigure(", ".join(shared), curves)


def _describe(system: System) -> list[str]:
    waveform = system.waveform
    return [
        f"{waveform.n_tx} TX",
        f"{system.n_rx} RX",
        waveform.training.upper(),
        f"N = {waveform.fft_size}",
        f"Q = {waveform.comb_spacing}",
        f"combs {' '.join(map(str, waveform.combs))}",
        format_si(system.sample_rate_hz, "S/s"),
    ]
