"""The simulated link in the dashboard, as `scripts/run` opens it, on two cores."""

from benchmarks.window import desktop, print_costs, watch
from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request
from mimo_cfo.instrument.run import Run


def run(seconds: float = 30.0) -> None:
    with desktop():
        demo = Run(connect(Request.of({"duration_s": seconds})), watched=True)
        readings = watch(demo, "Overview")
    if len(readings) < 2:
        raise SystemExit("That was too short to time. Give more --seconds.")
    first, last = readings[0], readings[-1]
    pace = (last.shown_s - first.shown_s) / (last.clock_s - first.clock_s)
    print(f"{pace:.3f} of real time, with a DSP load of {demo.processor.load:.0%}")
    print_costs(readings)
