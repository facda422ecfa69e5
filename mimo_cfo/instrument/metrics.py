"""Serve a run's readouts and counts to Prometheus. Nothing can be changed through it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mimo_cfo.common.errors import InputError
from mimo_cfo.instrument.run import Run
from mimo_cfo.results.events import EVENT_NAMES

_PREFIX = "mimo_cfo_"


def serve_metrics(run: Run, host: str, port: int) -> Callable[[], None]:
    """Returns the function that stops the server."""
    registry = CollectorRegistry()
    registry.register(_RunCollector(run))
    try:
        server, _ = start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"`metrics` cannot listen on port {port} of {host}: {reason}.") from None

    def stop() -> None:
        server.shutdown()
        server.server_close()

    return stop


class _RunCollector(Collector):
    """Reads the run only when it is scraped. A figure that is not known now is left out."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def collect(self) -> Iterator[Metric]:
        yield from self._state()
        yield from self._counts()

    def _state(self) -> Iterator[Metric]:
        run, now = self._run, self._run.lately
        receiving = run.state == "running" and not run.reader.stalled
        yield _gauge("locked", "Whether frames arrive.", now.locked and receiving)
        yield _gauge("receiving", "Whether samples arrive.", receiving)
        yield _gauge("on_air", "Whether the radio is sending.", run.connection.on_air)
        yield _gauge("dsp_load_ratio", "The receiver's share of one core.", run.processor.load)
        causes = dict.fromkeys((finding.cause for finding in now.findings), 1)
        yield _gauges("finding", "1 for each present finding.", "cause", causes.items())
        broken = [(name, name in run.watcher.broken_now) for name in run.watcher.limits.given]
        yield _gauges("limit_broken", "Whether the latest frames break it.", "limit", broken)
        if receiving:
            levels = enumerate(run.processor.health.latest_levels.mean_dbfs)
            yield _gauges("input_level_dbfs", "Mean power without DC.", "rx", levels)
        if now.locked and receiving:
            latest = run.watcher.limits.latest()
            yield _gauge("cfo_hertz", "Carrier frequency offset.", latest.cfo_hz.value)
            yield _gauge("cfo_ppm", "The same, of the carrier.", latest.cfo_ppm)
            yield _gauge("clock_error_ppm", "Sample clock error.", latest.clock_error_ppm.value)
            yield _gauge("snr_decibels", "Signal-to-noise ratio.", latest.snr_db.value)
            yield _gauges("evm_decibels", "Error vector magnitude.", "tx", enumerate(latest.evm_db))
            yield _gauge("bit_error_ratio", "Of the typical frames.", latest.ber.value)

    def _counts(self) -> Iterator[Metric]:
        run, totals = self._run, self._run.totals
        yield CounterMetricFamily(f"{_PREFIX}frames", "Frames found.", totals.frames)
        for name in ("missed", "damaged", "interfered", "ambiguous", "without_payload"):
            text = f"Frames {name.replace('_', ' ')}."
            yield CounterMetricFamily(f"{_PREFIX}frames_{name}", text, getattr(totals, name))
        for name, count in asdict(run.losses).items():
            yield CounterMetricFamily(_PREFIX + name, f"The summary's losses.{name}.", count)
        events = CounterMetricFamily(f"{_PREFIX}events", "Events raised.", labels=["event"])
        counts = run.watcher.journal.counts
        for event in EVENT_NAMES:
            events.add_metric([event], counts[event])
        yield events


def _gauge(name: str, text: str, value: float | None) -> Metric:
    return GaugeMetricFamily(_PREFIX + name, text, value)


def _gauges(
    name: str, text: str, label: str, values: Iterable[tuple[object, float | None]]
) -> Metric:
    family = GaugeMetricFamily(_PREFIX + name, text, labels=[label])
    for key, value in values:
        if value is not None:
            family.add_metric([str(key)], value)
    return family
