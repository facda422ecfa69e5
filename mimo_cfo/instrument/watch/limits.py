"""Hold the CFO, the SNR and the EVM against the user's limits."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.settings import LIMITS, SETTINGS, among
from mimo_cfo.results.record import FrameResult
from mimo_cfo.results.totals import Totals
from mimo_cfo.transmitter.waveform import Waveform

# Frames are judged in groups, so that one frame's noise breaks no limit. Slow frames make smaller
# groups, for an event that comes in time.
_GROUP_FRAMES, _LEAST_FRAMES, _GROUP_S = 32, 4, 0.25


class _Figure(NamedTuple):
    name: str
    style: str
    of: Callable[[Totals], float | None]
    breaks: Callable[[float, float], bool]


def _worst_evm_db(totals: Totals) -> float | None:
    return max((db for db in totals.evm_db if db is not None), default=None)


_FIGURES = {
    "max_cfo_hz": _Figure("CFO", "{:+,.1f} Hz", lambda t: t.cfo_hz.value, lambda v, x: abs(v) > x),
    "min_snr_db": _Figure("SNR", "{:.1f} dB", lambda t: t.snr_db.value, lambda v, x: v < x),
    "max_evm_db": _Figure("EVM", "{:.1f} dB", _worst_evm_db, lambda v, x: v > x),
}


class Judgement(NamedTuple):
    limit: str
    is_broken: bool
    time_s: float
    message: str


class LimitJudge:
    """Each group's figures are those of `Totals`: the means of its typical frames."""

    def __init__(self, waveform: Waveform, settings: Mapping[str, Any]) -> None:
        self.given: dict[str, float] = among(settings, LIMITS)
        if "max_evm_db" in self.given and waveform.n_symbols <= 2:
            raise InputError("`max_evm_db` needs frames with a payload, and these have none.")
        self._waveform = waveform
        self._group: list[FrameResult] = []
        self._whole: list[FrameResult] = []
        self._verdicts: dict[str, bool] = {}
        """Whether each limit was broken when it was last judged."""

    def latest(self) -> Totals:
        """Of the last whole group. Any thread may ask."""
        return self._totals(self._whole or self._group[:])

    def add(self, result: FrameResult) -> list[Judgement]:
        """Returns one for each limit if this frame completes a group."""
        group = self._group
        group.append(result)
        is_whole = len(group) >= _GROUP_FRAMES or result.time_s - group[0].time_s >= _GROUP_S
        return self.cut() if is_whole else []

    def cut(self) -> list[Judgement]:
        """End the group here, unless it is too small to judge."""
        if len(self._group) < _LEAST_FRAMES:
            return []
        self._whole, self._group = self._group, []
        return list(self._judge(self._whole)) if self.given else []

    def finish(self, end_s: float) -> list[Judgement]:
        """Judge the last frames. A limit whose figure no frame gave was not shown to be kept."""
        judgements = self.cut() if self._whole else list(self._judge(self._group))
        for name in self.given:
            if name not in self._verdicts:
                message = f"No frame gave the {_FIGURES[name].name}, so `{name}` is not met."
                judgements.append(Judgement(name, True, end_s, message))
        return judgements

    def _totals(self, frames: list[FrameResult]) -> Totals:
        totals = Totals(self._waveform)
        totals.add(frames)
        return totals

    def _judge(self, frames: list[FrameResult]) -> Iterator[Judgement]:
        totals = self._totals(frames)
        for name, limit in self.given.items():
            figure = _FIGURES[name]
            if (value := figure.of(totals)) is not None:
                is_broken = bool(figure.breaks(value, limit))
                first = frames[0]
                if is_broken != self._verdicts.get(name):
                    first = next((f for f in frames if self._breaks(name, f) is is_broken), first)
                self._verdicts[name] = is_broken
                verb = "breaks" if is_broken else "keeps"
                message = (
                    f"The {figure.name} is {figure.style.format(value)}, which {verb} the limit "
                    f"of {SETTINGS[name].text(limit)}."
                )
                yield Judgement(name, is_broken, first.time_s, message)

    def _breaks(self, name: str, frame: FrameResult) -> bool | None:
        """Of one frame alone, to tell where in its group a change came."""
        value = _FIGURES[name].of(self._totals([frame]))
        return None if value is None else bool(_FIGURES[name].breaks(value, self.given[name]))
