"""The public names, and the examples that document them."""

import dataclasses
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.image import imread

import mimo_cfo
from tests.support.command import run

ROOT = Path(__file__).parents[2]
PAGES = "README.md", "docs/python.md", "docs/estimators.md", "docs/own-payload.md"
EXAMPLES = [
    pytest.param(code, id=f"{page.name}-{index}")
    for page in (ROOT / name for name in PAGES)
    for index, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
]


@pytest.mark.parametrize("code", EXAMPLES)
def test_an_example_prints_what_its_comment_says(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert set(capsys.readouterr().out.splitlines()) == set(re.findall(r"print\(.*  # (.*)", code))
    assert len([line for line in code.splitlines() if line]) < 10


def test_every_public_name_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    for name in mimo_cfo.__all__:
        assert getattr(mimo_cfo, name).__doc__
        assert f"`{name}" in page


def signatures():
    """How each public function, class and method is called; for a result, its fields."""

    def written(name, function):
        shown = [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(function).parameters.values()
            if parameter.name != "self" and not parameter.name.startswith("_")
        ]
        return f"{name}{inspect.Signature(shown)}"

    for name in mimo_cfo.__all__:
        value = getattr(mimo_cfo, name)
        if inspect.isfunction(value) or name in ("Instrument", "Receiver", "Waveform"):
            yield written(name, value)
        elif dataclasses.is_dataclass(value) or hasattr(value, "_fields"):
            fields = [field for field in inspect.signature(value).parameters if field[0] != "_"]
            if name != "FrameResult":  # Its fields are the log's, which have their own table.
                yield f"{name}: {', '.join(fields)}"
        if inspect.isclass(value) and name != "Waveform":
            for member, method in vars(value).items():
                if inspect.isfunction(method) and not member.startswith("_"):
                    yield written(f"{name}.{member}", method)


def test_the_page_lists_every_signature_as_it_is():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    block = re.search(r"## Signatures.*?```text\n(.*?)```", page, re.DOTALL)[1]
    listed = re.sub(r"\n +", " ", block).splitlines()
    assert sorted(filter(None, listed)) == sorted(signatures())


def test_the_version_is_the_one_that_the_command_shows():
    assert run("--version").split() == ["mimo-cfo", mimo_cfo.__version__]


def test_the_waveform_and_its_signals_need_no_numba():
    program = (
        "import sys, mimo_cfo; mimo_cfo.make_frame(mimo_cfo.Waveform()); mimo_cfo.read_log;"
        "print({'numba', 'scipy', 'h5py', 'soundfile', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_the_runnable_example_draws_figure_4_with_its_own_estimator(tmp_path, monkeypatch):
    script, sweep = ROOT / "examples/own_estimator.py", mimo_cfo.sweep
    assert len(script.read_text().splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mimo_cfo, "sweep", lambda *a, **k: sweep(*a, [20], **k), raising=False)
    runpy.run_path(str(script), run_name="__main__")
    table = pd.read_csv("own-estimator.csv").set_index(["estimator", "n_rx"])
    assert (table.above_crb_db["comb_energy"].abs() < 1).all()  # It is maximum likelihood.
    assert table.mse_inliers["rpbe"].is_monotonic_decreasing
    assert imread("own-estimator.png").std() > 0.05
