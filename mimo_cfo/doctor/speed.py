"""Measure whether this computer keeps up: with the DSP, and with a radio's stream."""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import cycle, islice

from mimo_cfo.common.errors import MimoCfoError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.common.units import format_si
from mimo_cfo.doctor.check import Check, Status
from mimo_cfo.hw_profiles.link import LinkSettings
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run
from mimo_cfo.radio.simulated.link import SimulatedLink
from mimo_cfo.radio.soapy.source import RadioSource
from mimo_cfo.radio.source import BLOCK_SAMPLES, Block, Source
from mimo_cfo.transmitter.frame import ANTENNA_RMS
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform

DSP_TEST_S, STREAM_TEST_S = 1.0, 2.0
_COMFORTABLE_LOAD = 0.7
"""Leaves time for the radio's driver, the log and the dashboard."""
_ENOUGH_SAMPLES = 0.9
"""Of the nominal count. The rest allows for what the driver still holds when the test ends."""
_LOOP_BLOCKS = 8
_TWO_RADIOS = LinkSettings(snr_db=25, clock_error_ppm=5, crosstalk_db=-10, dc_dbc=-30)


@dataclass(frozen=True)
class TrialRun:
    """What a short run of a radio gave."""

    nominal_hz: float
    delivered_hz: float
    """Samples per channel and second of the computer's clock."""
    gaps: int
    clipping: bool
    lost_samples: int = 0
    """As far as timestamps count them."""
    timestamps_count_samples: bool = False
    mtu_samples: int = 0
    first_samples_after_s: float | None = None
    longest_wait_s: float = 0.0
    """Between two blocks."""


class _Loop(Source):
    """Repeats a stretch of the simulated link from memory, so that only the receiver is timed."""

    def __init__(self, waveform: Waveform, n_rx: int, sample_rate_hz: float) -> None:
        n_frames = max(1, _LOOP_BLOCKS * BLOCK_SAMPLES // waveform.frame_period)
        link = SimulatedLink(
            frame_stream(waveform, n_frames),
            _TWO_RADIOS.model_copy(update={"cfo_hz": 2.3 * sample_rate_hz / waveform.fft_size}),
            n_tx=waveform.n_tx,
            n_rx=n_rx,
            sample_rate_hz=sample_rate_hz,
            tuning=Tuning(),
            antenna_power=ANTENNA_RMS**2,
        )
        self.info = link.info
        self._blocks = cycle(list(islice(iter(link.read, None), 4 * _LOOP_BLOCKS)))
        self._position = 0

    def read(self) -> Block:
        block = Block(next(self._blocks).samples, self._position)
        self._position = block.end_sample
        return block


class _Counted(Source):
    """Passes a source through, and times its samples against the computer's clock."""

    def __init__(self, source: Source) -> None:
        self.info, self.rate_hz = source.info, 0.0
        self._source = source
        self.longest_wait_s = 0.0
        self.first_after_s: float | None = None
        self._started_s = self._first_s = self._last_s = 0.0
        self._count = 0

    def start(self) -> None:
        self._started_s = time.perf_counter()
        self._source.start()

    def read(self) -> Block | None:
        block = self._source.read()
        if block is None:
            return None
        now_s, n_samples = time.perf_counter(), block.samples.shape[1]
        if self.first_after_s is not None:
            self._count += n_samples
            self.rate_hz = self._count / (now_s - self._first_s)
            self.longest_wait_s = max(self.longest_wait_s, now_s - self._last_s)
        elif n_samples:
            self._first_s, self.first_after_s = now_s, now_s - self._started_s
        if n_samples:
            self._last_s = now_s
        return block

    def close(self) -> None:
        self._source.close()


@dataclass(frozen=True)
class Stopwatch:
    """Times a real run. Raises `MimoCfoError` once `stopping` is set."""

    profile: Profile
    waveform: Waveform
    stopping: threading.Event
    compiling: Callable[[float], None] = lambda _share: None
    """Gets the share done, if the receiver has to be compiled."""

    def dsp_rate_hz(self, n_rx: int, sample_rate_hz: float) -> float:
        """Samples per channel and second that the receiver takes, with every frame demodulated."""
        run = self._run(_Loop(self.waveform, n_rx, sample_rate_hz), DSP_TEST_S)
        return sample_rate_hz / run.processor.load

    def stream(self, source: RadioSource) -> TrialRun:
        """Receive from a radio, and close it."""
        counted = _Counted(source)
        run = self._run(counted, STREAM_TEST_S)
        return TrialRun(
            source.info.sample_rate_hz,
            counted.rate_hz,
            run.losses.gaps,
            any(run.processor.health.levels.clipping),
            run.losses.lost_samples,
            source.timestamps_proven,
            source.mtu,
            counted.first_after_s,
            counted.longest_wait_s,
        )

    def _run(self, source: Source, duration_s: float) -> Run:
        """Run for so long from the first samples on."""
        with Run(Connection(Request(self.profile), source, self.waveform)) as run:
            run.start()
            run.await_start(self.stopping, self.compiling)
            while not (run.publisher.samples or self.stopping.is_set() or run.wait(0.01)):
                pass
            began_s = time.monotonic()
            while not (run.wait(0.02) or self.stopping.is_set()):
                # A radio that has just gone quiet is given the time to say that it is lost.
                if time.monotonic() > began_s + duration_s and not run.reader.stalled:
                    break
        if self.stopping.is_set():
            raise MimoCfoError("Stopped before the checks were over.")
        if run.error:
            raise run.error
        return run


def judge_dsp(capacity_hz: float, sample_rate_hz: float, n_rx: int, *, live: bool) -> Check:
    """Only a `live` radio loses samples to a slow computer, so only then is that a failure."""
    load = sample_rate_hz / capacity_hz
    text = f"{n_rx} RX at {_rate(sample_rate_hz, 9)} take {load:.0%} of one core."
    facts = {"dsp": {"n_rx": n_rx, "sample_rate_hz": sample_rate_hz, "load": float(load)}}
    if load <= _COMFORTABLE_LOAD:
        return Check("DSP speed", "pass", text, facts)
    status: Status = "fail" if live and load > 1 else "warn"
    effect = "A radio would lose frames." if load > 1 else "That leaves little for the dashboard."
    return Check(
        "DSP speed",
        status,
        f"{text} {effect} Use a `sample_rate_hz` of about {_rate(_COMFORTABLE_LOAD * capacity_hz)} "
        "or less, or a longer `frame_period`, or close other programs.",
        facts,
    )


def judge_stream(stream: TrialRun) -> Check:
    """The count of samples exposes a driver that loses them silently."""
    facts = {"stream": asdict(stream)}
    if stream.gaps or stream.delivered_hz < _ENOUGH_SAMPLES * stream.nominal_hz:
        return Check(
            "Stream",
            "fail",
            f"Samples are being lost: {_rate(stream.delivered_hz, 3)} of "
            f"{_rate(stream.nominal_hz, 9)} arrived, with {stream.gaps:,} reported "
            f"gap{'s' * (stream.gaps != 1)}. Lower `sample_rate_hz`, or give the radio a faster "
            "port of its own.",
            facts,
        )
    text = f"{STREAM_TEST_S:g} s at {_rate(stream.nominal_hz, 9)} with no gap."
    if stream.clipping:
        fix = "The input is clipping: lower `rx_gain_db`, or add an attenuator."
        return Check("Stream", "warn", f"{text} {fix}", facts)
    return Check("Stream", "pass", text, facts)


def _rate(rate_hz: float, digits: int = 2) -> str:
    return format_si(float(f"{rate_hz:.{digits}g}"), "S/s", 9)
