import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from mimo_cfo.cli.report import report
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.results.logs import LogWriter
from tests.support.oscillators import frames_of_phase
from tests.support.recordings import disk_full_at

STORED = Path(__file__).parents[1] / "stored/version1"
RAW = "recording.sigmf-data --format cf32 --n-rx 2 --sample-rate 2M"
WAVEFORM = "--fft-size 128 --prefix 16 --comb-spacing 8 --combs 2,5 --payload-symbols 2"


@pytest.fixture(autouse=True)
def in_a_copy_of_the_stored_files(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def run(arguments):
    app = typer.Typer()
    app.command()(report)
    result = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_a_log_gives_a_page_beside_it_and_only_force_overwrites_it():
    Path("log.html").write_text("mine")
    with pytest.raises(InputError, match="`force`"):
        run("log.csv")
    assert Path("log.html").read_text() == "mine"
    assert "log.html: 3 frame" in run("log.csv --force")
    assert "+20,000.05 Hz" in Path("log.html").read_text()


def test_a_full_disk_leaves_the_old_page():
    Path("log.html").write_text("mine")
    with disk_full_at(20_000), pytest.raises(MimoCfoError, match="Cannot write"):
        run("log.csv --force")
    assert Path("log.html").read_text() == "mine"


def test_a_log_gives_its_phase_and_one_without_any_keeps_its_page():
    with closing(LogWriter(Path("new.jsonl"))) as log:
        log.write(frames_of_phase(np.zeros(5)))
    run("new.jsonl --phase new.txt")
    step_s = 12_005 / 2.45e9 * 16_384 / 20e6
    np.testing.assert_allclose(np.loadtxt("new.txt"), step_s * np.arange(5))
    with pytest.raises(MimoCfoError, match="no phase"):
        run("log.csv --phase log.txt")
    assert Path("log.html").exists() and not Path("log.txt").exists()


def test_a_recording_needs_no_flags():
    assert "recording.html: 3 frame" in run("recording.sigmf-data")
    assert 'alt="Constellations"' in Path("recording.html").read_text()


def test_raw_samples_take_their_settings_from_flags():
    Path("recording.sigmf-meta").unlink()
    assert "a.html: 3 frame" in run(f"{RAW} {WAVEFORM} --output a.html")
    assert "b.html: 0 frame" in run(f"{RAW} --output b.html")
    page = Path("b.html").read_text()
    assert "holds no frame" in page and 'alt="Spectrum"' in page and "note finding" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("log.csv log.jsonl", "one log"),
        ("log.csv --sample-rate 2M", "takes no recording or waveform flags"),
        ("log.csv --output log.jsonl --force", "must end in .html"),
        ("log.csv --phase log.csv --force", "is an input"),
        ("absent.csv", "No such file"),
        ("channel.npy", "not an array of samples"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(arguments)
    assert not list(Path().glob("*.html"))
