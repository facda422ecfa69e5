"""The simulated link in the dashboard, as `scripts/run` opens it, on two cores."""

from benchmarks.window import desktop, print_costs, watch
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.receiver.pipeline.inputs import open_input
from mimo_cfo.receiver.pipeline.pipeline import Pipeline


def run(seconds: float = 30.0) -> None:
    with desktop():
        profile = resolve_profile(None, None)
        opened = open_input(profile, {})
        pipeline = Pipeline(opened.source, opened.waveform, duration_s=seconds, watched=True)
        readings = watch(pipeline, opened, profile, "Overview")
    if len(readings) < 2:
        raise SystemExit("That was too short to time. Give more --seconds.")
    first, last = readings[0], readings[-1]
    pace = (last.shown_s - first.shown_s) / (last.clock_s - first.clock_s)
    print(f"{pace:.3f} of real time, with a DSP load of {pipeline.load:.0%}")
    print_costs(readings)
