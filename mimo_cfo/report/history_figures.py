"""Figures of a whole run. Each function returns None when the run has nothing for it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mimo_cfo.palette import COLOURS
from mimo_cfo.report.plotting import ALARM, GREY, legend_above, new_figure, trace
from mimo_cfo.report.run import Run
from mimo_cfo.results.stability import allan_deviation, drift_hz_per_s


def cfo_history(run: Run) -> Figure | None:
    frames = run.frames
    if not len(frames):
        return None
    time_s, cfo_hz, trusted = frames["time_s"], frames["cfo_hz"], frames.trusted
    figure, ((axes,),) = new_figure(1, 1, 3.2)
    trace(axes, time_s[trusted], cfo_hz[trusted], COLOURS[0], "CFO")
    shown_hz = cfo_hz[~trusted]
    if trusted.any():  # A damaged frame can be anywhere, and must not set the scale.
        shown_hz = np.clip(shown_hz, *axes.get_ylim())
    trace(axes, time_s[~trusted], shown_hz, ALARM, "damaged or ambiguous (held within the plot)")
    axes.set(xlabel="Time (s)", ylabel="CFO (Hz)")
    legend_above(axes)
    return figure


def stability(run: Run) -> Figure | None:
    time_s, cfo_hz = run.frames["time_s"][run.steady], run.frames["cfo_hz"][run.steady]
    drift = drift_hz_per_s(time_s, cfo_hz)
    allan = allan_deviation(time_s, cfo_hz)
    if drift is None or not allan.deviation_hz.any():
        return None
    figure, ((left, right),) = new_figure(1, 2, 3.4)
    residual_hz = cfo_hz - cfo_hz.mean() - drift * (time_s - time_s.mean())
    left.hist(residual_hz, int(np.clip(np.sqrt(len(cfo_hz)), 5, 80)), color=COLOURS[0])
    left.set(xlabel="CFO minus its mean and linear drift (Hz)", ylabel="Frames")
    left.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    right.loglog(allan.tau_s, allan.deviation_hz, "o-", color=COLOURS[0], label="measured")
    bound_hz = run.frames["cfo_bound_hz"][run.steady].astype(float)
    if (bound_hz := bound_hz[bound_hz > 0]).size:
        floor_hz = np.sqrt(np.mean(bound_hz**2) * allan.tau_s[0] / allan.tau_s)
        right.loglog(allan.tau_s, floor_hz, "--", color=GREY, label="noise at the Cramér-Rao bound")
    right.set(xlabel="Averaging time (s)", ylabel="Allan deviation (Hz)")
    # Whole decades, so that a short run's labels do not crowd.
    right.set(xlim=_decades(right.get_xlim()), ylim=_decades(right.get_ylim()))
    right.tick_params(which="minor", labelbottom=False, labelleft=False)
    legend_above(right)
    return figure


def _decades(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = np.log10(limits)
    return 10 ** np.floor(low), 10 ** np.ceil(high)


def quality(run: Run) -> Figure | None:
    frames = run.frames
    has_evm = bool(np.isfinite(frames.evm_db).any())
    if not has_evm and not np.isfinite(frames["snr_db"]).any():
        return None
    figure, grid = new_figure(1 + has_evm, 1, 2.4 + 2 * has_evm, sharex=True)
    top, bottom = grid[0, 0], grid[-1, 0]
    trace(bottom, frames["time_s"], frames["snr_db"], GREY, "SNR")
    bottom.set(xlabel="Time (s)", ylabel="SNR (dB)")
    if has_evm:
        for stream, evm_db in enumerate(frames.evm_db):
            trace(top, frames["time_s"], evm_db, COLOURS[stream], f"stream {stream}")
        top.set(ylabel="EVM (dB)")
        legend_above(top)
    return figure


def losses(run: Run) -> Figure | None:
    frames = run.frames
    counts = {"damaged": frames["damaged"]}
    if run.losses:
        counts["missed"] = run.losses.missed_before
    if not any(count.any() for count in counts.values()):
        return None
    figure, ((axes,),) = new_figure(1, 1, 2.4)
    for (label, count), colour in zip(counts.items(), (ALARM, GREY), strict=False):
        steps = np.unique([0, *np.flatnonzero(count), len(frames) - 1])
        total = np.cumsum(count)[steps]
        axes.step(frames["time_s"][steps], total, where="post", color=colour, label=label)
    axes.set(xlabel="Time (s)", ylabel="Frames so far")
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    legend_above(axes)
    return figure
