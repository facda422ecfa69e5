"""Measure a grid of frequencies and gains, with the radio kept open."""

import math
from dataclasses import replace

from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.ends import tune_apart, tune_together
from mimo_cfo.loopback.figures import CableFigures
from mimo_cfo.loopback.gain import LARGEST_STEP_DB, probe_step, set_at_most
from mimo_cfo.loopback.plan import POINT_FRAMES, CablePlan
from mimo_cfo.loopback.points import Fault, OperatingPoint, carrier, worst
from mimo_cfo.loopback.procedure import Procedure

_WANTED_SNR_DB = 45.0
"""With no TX gains named, the gain rises until noise hides none of a good radio's flaws."""
_HIGHEST_PEAK_DBFS = -9.0
"""That gain is kept at every frequency, so it leaves room for those with less loss."""


def try_settings(run: Run, plan: CablePlan) -> None:
    """Have the radio refuse what is out of its range before anything is sent.

    This leaves it at the first frequency, and at an RX gain among those to be swept.
    """
    if frequencies_hz := plan.varied.get("frequency_hz"):
        run.set(frequency_hz=frequencies_hz[-1])
        run.set(frequency_hz=frequencies_hz[0])
    if gains_db := plan.varied.get("rx_gain_db"):
        usual_db = min(max(run.info.conditions.rx_gain_db or 0.0, gains_db[0]), gains_db[-1])
        for gain_db in (gains_db[-1], gains_db[0], usual_db):
            run.set(rx_gain_db=gain_db)


class GridSweep:
    """The TX gain changes fastest, then the RX gain, then the frequency. Each of them rises."""

    def __init__(self, procedure: Procedure) -> None:
        self._procedure, self._run, self._plan = procedure, procedure.run, procedure.plan
        self._ceiling_db = procedure.outcome.ceiling_db
        self._tried_db = self._run.connection.tx_gain_range_db[0] - LARGEST_STEP_DB
        """The highest TX gain that has been sent at and did not clip."""
        self._count = math.prod(map(len, self._plan.varied.values()))

    def measure(self) -> None:
        run, varied = self._run, self._plan.varied
        tx_gains_db = varied.get("tx_gain_db") or [self._one_tx_gain_db()]
        frequencies_hz = varied.get("frequency_hz") or [run.info.frequency_hz or 0.0]
        for index, frequency_hz in enumerate(frequencies_hz):
            if index:  # The radio was opened at the first.
                run.set(tx_gain_db=run.connection.tx_gain_range_db[0])
                run.set(frequency_hz=frequency_hz)
            tune_apart(run)
            first = index * self._count // len(frequencies_hz)
            points, best, found = self._measure_gains(tx_gains_db, first)
            tune_together(run)
            if not self._plan.cables_off:
                self._judge(points, best, found)
            if self._plan.retunes and best.usable:
                run.set(rx_gain_db=best.rx_gain_db if "rx_gain_db" in varied else None)
                set_at_most(run, best.tx_gain_db, self._ceiling_db)
                self._procedure.add_retunes()

    def _one_tx_gain_db(self) -> float:
        if self._plan.cables_off:
            return self._ceiling_db
        self._procedure.find_gain(_WANTED_SNR_DB, _HIGHEST_PEAK_DBFS)
        self._tried_db = self._procedure.outcome.gain_steps[-1].tx_gain_db
        return self._tried_db

    def _measure_gains(
        self, tx_gains_db: list[float], first: int
    ) -> tuple[list[OperatingPoint], OperatingPoint, CableFigures]:
        """One frequency's points, and the best with its figures. `first` counts those before."""
        points, best, clips_db = [], None, math.inf
        for row, rx_gain_db in enumerate(self._plan.varied.get("rx_gain_db") or [None]):
            # What clipped at a lower RX gain would clip at this one too.
            for column, tx_gain_db in enumerate(db for db in tx_gains_db if db < clips_db):
                self._run.set(rx_gain_db=None if column else rx_gain_db)
                sent_db = self._climb_to(tx_gain_db)
                point, found = self._procedure.add_point(self._plan.n_frames or POINT_FRAMES)
                self._tell(point, first + row * len(tx_gains_db) + column + 1)
                points.append(point)
                if best is None or point.rank <= best[0].rank:
                    best = point, found
                if point.clipping:
                    clips_db = sent_db
                    break
                self._tried_db = max(self._tried_db, sent_db)
        assert best
        return points, *best

    def _climb_to(self, gain_db: float) -> float:
        """Set that TX gain by way of steps that have not been tried, or the first that clips."""
        while (next_db := self._tried_db + LARGEST_STEP_DB) < gain_db:
            step = probe_step(self._run, next_db, self._ceiling_db)
            self._procedure.note_step(step)
            if step.clipping:
                return next_db
            self._tried_db = next_db
        set_at_most(self._run, gain_db, self._ceiling_db)
        return gain_db

    def _tell(self, point: OperatingPoint, number: int) -> None:
        if self._plan.cables_off and point.heard:
            heard = f"leak {worst(db for row in point.paths_db for db in row):.1f} dB"
        elif (evm_db := worst(point.evm_db)) is not None:
            heard = f"EVM {evm_db:.1f} dB"
        else:
            heard = "no frame"
        marks = ", clipping" * point.clipping + ", inconclusive" * point.inconclusive
        self._procedure.watcher.say(f"{number}/{self._count}  {point.setting}: {heard}{marks}")
        self._procedure.watcher.progress(number / self._count)

    def _judge(
        self, points: list[OperatingPoint], best: OperatingPoint, found: CableFigures
    ) -> None:
        """A frequency passes if its best point does."""
        # The shift of the LO is no error of the radio's.
        offsets = [replace(offset, worst_error_hz=0.0) for offset in found.offsets if best.usable]
        checks, faults = self._procedure.judge(
            replace(found, offsets=offsets), best.tx_gain_db, points
        )
        faults = [fault for fault in best.findings if fault.cause == "unlocked"] + faults
        outcome, at_hz = self._procedure.outcome, best.frequency_hz
        outcome.checks += [
            replace(check, frequency_hz=at_hz) for check in checks if check.name != "cfo_error_hz"
        ]
        outcome.faults += [Fault(f.cause, f"At {carrier(at_hz)}: {f.message}") for f in faults]
