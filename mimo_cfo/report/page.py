"""The report's HTML. Every piece of text passes through `escape` here."""

from html import escape
from importlib.resources import files
from string import Template

from matplotlib import style

from mimo_cfo.report import frame_figures, history_figures, summary
from mimo_cfo.report.plotting import data_uri
from mimo_cfo.report.run import Run

REPORT_VERSION = 1

_FIGURES = (
    (
        "CFO over time",
        history_figures.cfo_history,
        "A dot per frame. In a long run a dot is a mean, and a pale bar spans the extremes.",
    ),
    (
        "Distribution and Allan deviation",
        history_figures.stability,
        "The Allan deviation is overlapping, with drift left in. It falls while averaging helps, "
        "and rises where the oscillators wander.",
    ),
    ("EVM and SNR", history_figures.quality, "Damaged frames are included."),
    (
        "Losses",
        history_figures.losses,
        "Missed frames are inferred from the spacing of those found, so any before the first or "
        "after the last are not counted.",
    ),
    (
        "Constellations",
        frame_figures.constellations,
        "The equalised payload of the frame at {time_s:.4f} s. Crosses are the ideal points.",
    ),
    (
        "Channel",
        frame_figures.channel,
        "Gain from TX samples to RX samples in the frame at {time_s:.4f} s. The impulse response "
        "is taken through a Hann window.",
    ),
)


def render_page(run: Run) -> str:
    """One page that needs no other file and runs no script."""
    tables = (
        ("Settings", summary.settings(run)),
        ("Frequency offset", summary.offset_statistics(run)),
        ("Quality and losses", summary.link_statistics(run)),
    )
    template = files("mimo_cfo.report").joinpath("page.html").read_text("utf-8")
    return Template(template).substitute(
        version=REPORT_VERSION,
        name=escape(run.name),
        notes="\n".join(f'<p class="note">{escape(note)}</p>' for note in summary.notes(run)),
        headlines=_definitions(summary.headlines(run)),
        tables="\n".join(
            _section(title, f"<dl>{_definitions(r)}</dl>") for title, r in tables if r
        ),
        figures=_figures(run),
    )


def _figures(run: Run) -> str:
    example = run.replay and run.replay.example
    sections = []
    with style.context("default"):  # Whatever the user's matplotlibrc says.
        for title, draw, caption in _FIGURES:
            if figure := draw(run):
                text = escape(caption.format(time_s=example.result.time_s if example else 0))
                image = f'<img alt="{escape(title)}" src="{data_uri(figure)}">'
                sections.append(_section(title, f'{image}\n<p class="caption">{text}</p>'))
    return "\n".join(sections)


def _section(title: str, body: str) -> str:
    return f"<section>\n<h2>{escape(title)}</h2>\n{body}\n</section>"


def _definitions(rows: summary.Rows) -> str:
    return "\n".join(f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in rows)
