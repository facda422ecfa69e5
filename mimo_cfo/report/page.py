"""The report's HTML. Every piece of text passes through `escape` here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import closing
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

from matplotlib import style
from matplotlib.figure import Figure

from mimo_cfo.common.outputs import write_file
from mimo_cfo.common.settings import as_flags
from mimo_cfo.instrument.connection import Connection
from mimo_cfo.report import history_figures, sample_figures, stability_figures, summary, watch
from mimo_cfo.report.from_log import run_from_log
from mimo_cfo.report.from_recording import run_from_recording
from mimo_cfo.report.plotting import data_uri
from mimo_cfo.report.subject import Subject
from mimo_cfo.results.stability.words import PATH_CAVEAT

REPORT_VERSION = 1

_FIGURES = (
    (
        "Error budget",
        sample_figures.error_budget,
        "The EVM that each cause alone would give. As powers, they add up to about the EVM "
        "measured in the frames examined. A cause with no bar is too small to matter or measure.",
    ),
    (
        "CFO over time",
        history_figures.cfo_history,
        "A dot per frame. In a long run a dot is a mean, and a pale bar spans the extremes.",
    ),
    (
        "Allan deviation",
        stability_figures.allan,
        "Drift is left in. Bars are 68 % confidence intervals. A dashed line is what the "
        "measurement's own noise would give: near it, the oscillators are better than shown.",
    ),
    (
        "Phase noise",
        stability_figures.phase_noise,
        "Single sideband, with the floor included. The pale band is one standard deviation. "
        f"Offsets that the frames cannot measure are left blank. {PATH_CAVEAT}",
    ),
    (
        "Phase",
        stability_figures.phase,
        "The carrier's phase over its longest unbroken run, less the straight line of the CFO. "
        "Below it, if the run is long enough, the CFO as a frequency counter would read it.",
    ),
    (
        "Phase between channels",
        stability_figures.antennas,
        "How each antenna's phase against the first has changed. Over cables, a coherent radio's "
        "stays flat. Over the air it includes the paths' own changes.",
    ),
    ("EVM and SNR", history_figures.quality, "Every frame is included."),
    (
        "Losses",
        history_figures.losses,
        "Missed frames are inferred from the spacing of those found, so any before the first or "
        "after the last are not counted.",
    ),
    (
        "Spectrum",
        sample_figures.spectrum,
        "The mean over pieces of the recording, in 1,024 bins. A full-scale tone reads 0 dBFS.",
    ),
    (
        "Constellations",
        sample_figures.constellations,
        "The equalised payload of the frame at {time_s:.4f} s. Crosses are the ideal points.",
    ),
    (
        "Channel",
        sample_figures.channel,
        "Gain from TX samples to RX samples in the frame at {time_s:.4f} s. The impulse response "
        "is taken through a Hann window.",
    ),
)


def write_report(
    source: Path | Connection,
    path: Path,
    progress: Callable[[float], None],
    compiling: Callable[[float], None] | None = None,
) -> Subject:
    """Make the page of a log, or of an opened recording, which this closes.

    `progress` is told the share read, and `compiling` the share compiled on a first start.
    Either may raise to cancel. The caller has checked `path`.
    """
    if isinstance(source, Path):
        run = run_from_log(source, progress)
    else:
        with closing(source.source):
            run = run_from_recording(source, progress, compiling or (lambda _: progress(0.0)))
    page = render_page(run)
    progress(1.0)
    write_file(path, page.encode(errors="replace"))
    return run


def render_page(run: Subject) -> str:
    """One page that needs no other file and runs no script."""
    findings = [
        f'<p class="note finding"><b>{escape(finding.headline)}.</b> '
        f"{escape(as_flags(finding.advice))}</p>"
        for finding in summary.findings(run)
    ]
    return fill_page(
        name=escape(run.name),
        findings="\n".join(findings),
        notes="\n".join(
            f'<p class="note">{escape(as_flags(note))}</p>' for note in summary.notes(run)
        ),
        availability=definitions(watch.headlines(run)),
        outages=_listing(watch.outages(run)),
        events=_listing(watch.events(run)),
        headlines=definitions(summary.headlines(run)),
        tables="\n".join(
            section(title, f"<dl>{definitions(rows)}</dl>")
            for title, rows in summary.tables(run).items()
            if rows
        ),
        figures=_figures(run),
    )


def fill_page(**parts: str) -> str:
    """`parts` are HTML for the template's places. Those left out stay empty."""
    template = files("mimo_cfo.report").joinpath("page.html").read_text("utf-8")
    return Template(template).substitute(defaultdict(str, parts, version=str(REPORT_VERSION)))


def _figures(run: Subject) -> str:
    example = run.replay and run.replay.example
    sections = []
    with style.context("default"):  # Whatever the user's matplotlibrc says.
        for title, draw, caption in _FIGURES:
            if figure := draw(run):
                text = caption.format(time_s=example.result.time_s if example else 0)
                sections.append(figure_section(title, figure, text))
    return "\n".join(sections)


def figure_section(title: str, figure: Figure, caption: str) -> str:
    image = f'<img alt="{escape(title)}" src="{data_uri(figure)}">'
    return section(title, f'{image}\n<p class="caption">{escape(caption)}</p>')


def _listing(listing: watch.Listing | None) -> str:
    if listing is None:
        return ""
    caption = f'<p class="caption">{escape(listing.caption)}</p>'
    if not listing.rows:
        return caption
    return section(listing.title, f"{table(listing.heads, listing.rows)}\n{caption}")


def table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [("th", heads), *(("td", row) for row in rows)]
    cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in line) for tag, line in lines)
    return "\n".join(["<table>", *(f"<tr>{row}</tr>" for row in cells), "</table>"])


def section(title: str, body: str) -> str:
    return f"<section>\n<h2>{escape(title)}</h2>\n{body}\n</section>"


def definitions(rows: summary.Rows) -> str:
    return "\n".join(f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in rows)
