"""What the test at one operating point and the sweep share, and the first of the two."""

from dataclasses import replace

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.instrument.run import Run
from mimo_cfo.loopback.burst import Echo
from mimo_cfo.loopback.comparing import check_changes, with_leak
from mimo_cfo.loopback.ends import measure_point, tune_apart, tune_together
from mimo_cfo.loopback.figures import Bursts, CableFigures
from mimo_cfo.loopback.gain import HIGHEST_PEAK_DBFS, GainStep, find_gain
from mimo_cfo.loopback.limits import Limits
from mimo_cfo.loopback.outcome import Outcome
from mimo_cfo.loopback.plan import DEFAULT_FRAMES, CablePlan, Watcher
from mimo_cfo.loopback.points import Fault, LimitCheck, OperatingPoint, carrier
from mimo_cfo.loopback.retunes import measure_retunes
from mimo_cfo.loopback.verdict import check_limits, find_faults
from mimo_cfo.receiver.diagnosis.finding import Finding
from mimo_cfo.transmitter.waveform import Waveform

STOPPED = "Stopped before the test was over."
_WIDEST_OFFSET = 64
"""In spacings: the default frame's guard band. Further out the band leaves a radio's filters."""


def injected_offsets(waveform: Waveform) -> list[float]:
    """In subcarrier spacings: out to both sides, and where the training alone is ambiguous.

    The two zeros lie furthest apart, to show how the phase between ports wanders.
    """
    spacing = waveform.comb_spacing
    reach = max(spacing // 2 + 1, min(_WIDEST_OFFSET, waveform.fft_size // 4))
    awkward = [0.3, -0.5, spacing / 2, -min(spacing, reach)]
    return [0.0, *awkward, 0.4 * reach, -0.7 * reach, reach, -reach, 0.0]


class Procedure:
    """The steps of a test on a run whose transmitter is on. Each adds to `outcome` as it ends."""

    def __init__(
        self, run: Run, plan: CablePlan, limits: Limits, watcher: Watcher, outcome: Outcome
    ) -> None:
        self.run, self.plan, self.limits = run, plan, limits
        self.watcher, self.outcome = watcher, outcome

    def check_stop(self) -> None:
        """A stop lowers the TX gain at once, so what was being measured must not be kept."""
        if self.watcher.stopping.is_set():
            raise MimoCfoError(STOPPED)

    def note_step(self, step: GainStep) -> None:
        self.outcome.gain_steps.append(step)
        heard = "no frame" if step.snr_db is None else f"SNR {step.snr_db:.1f} dB"
        level = "clipping" if step.clipping else f"peak {step.peak_dbfs:.1f} dBFS"
        self.watcher.say(f"TX gain {step.tx_gain_db:g} dB: {heard}, {level}")

    def find_gain(self, snr_db: float, peak_dbfs: float) -> tuple[Echo, Finding | None]:
        return find_gain(self.run, self.outcome.ceiling_db, snr_db, peak_dbfs, self.note_step)

    def add_point(self, n_frames: int) -> tuple[OperatingPoint, CableFigures]:
        point, found = measure_point(self.run, n_frames)
        if self.plan.leak:
            point = with_leak(point, self.plan.leak, self.limits.crosstalk_db)
        self.check_stop()
        self.outcome.points.append(point)
        self.watcher.measured(point)
        return point, found

    def add_retunes(self) -> None:
        count, at = self.plan.retunes, carrier(self.run.info.frequency_hz or 0.0)

        def tell(done: int) -> None:
            self.check_stop()
            self.watcher.say(f"Retune {done} of {count} to {at}")

        self.outcome.retunes.append(measure_retunes(self.run, count, self.outcome.ceiling_db, tell))

    def judge(
        self, found: CableFigures, tx_gain_db: float, points: list[OperatingPoint]
    ) -> tuple[list[LimitCheck], list[Fault]]:
        """The checks and faults of one frequency. `found` is of the best of its `points`."""
        limits, ceiling_db = self.limits, self.outcome.ceiling_db
        checks = check_limits(found, limits)
        faults = find_faults(found, self.run.waveform, checks, limits, tx_gain_db, ceiling_db)
        if points and self.plan.baseline:
            checks += check_changes(points, self.plan.baseline, limits.change_db)
        best = min(points, key=lambda point: point.rank, default=None)
        if best and best.inconclusive and not best.clipping:
            return [replace(check, inconclusive=True) for check in checks], best.findings[:1]
        return checks, faults


def run_one_point(procedure: Procedure) -> None:
    """Find the gain, and send every offset. A link that is deaf or overdriven is sent no more."""
    run, outcome, waveform = procedure.run, procedure.outcome, procedure.run.waveform
    n_frames, offsets = procedure.plan.n_frames or DEFAULT_FRAMES, injected_offsets(waveform)
    probe, no_lock = procedure.find_gain(procedure.limits.wanted_snr_db, HIGHEST_PEAK_DBFS)
    bursts, examples = Bursts(waveform), []
    if no_lock or probe.clipping:
        bursts.add(probe)
    else:
        for index, offset in enumerate(offsets):
            offset_hz = offset * run.info.sample_rate_hz / waveform.fft_size
            bursts.send(run, offset_hz, len(range(index, n_frames, len(offsets))))
            procedure.watcher.progress((index + 1) / len(offsets))
        # This comes last, since a retune can change the phase between the ports.
        tune_apart(run)
        examples = procedure.add_point(min(n_frames, DEFAULT_FRAMES) // len(offsets))[1].examples
        tune_together(run)
    found = replace(bursts.conclude(), no_lock=no_lock, input_dbfs=probe.input_dbfs)
    # With the LOs apart, the diagnosis can say which end is to blame.
    found.examples = examples or found.examples
    checks, faults = procedure.judge(found, outcome.gain_steps[-1].tx_gain_db, outcome.points)
    procedure.check_stop()
    outcome.found, outcome.checks, outcome.faults = found, checks, faults
    if procedure.plan.retunes and outcome.points:
        procedure.add_retunes()
