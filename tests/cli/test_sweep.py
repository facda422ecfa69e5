from pathlib import Path

import pandas as pd
import pytest
import typer
from matplotlib.image import imread
from typer.testing import CliRunner

from mimo_cfo.cli.sweep import sweep
from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.studies.request import parse_snrs
from tests.support.recordings import disk_full_at


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(arguments):
    app = typer.Typer()
    app.command()(sweep)
    result = CliRunner().invoke(app, arguments.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output


def test_makes_every_figure_of_the_paper():
    run("--trials 3 --snr 20,30 --workers 1")
    rows = {"training": 12, "spacing": 18, "tx": 24, "rx": 18, "estimators": 10, "appendix": 1600}
    for name, count in rows.items():
        table = pd.read_csv(f"sweep-{name}.csv")
        assert len(table) == count
        assert imread(f"sweep-{name}.png").std() > 0.05
        if name != "appendix":
            assert (table.mse_with_outliers < 1e-3).all()


def test_own_settings_give_the_same_numbers_on_any_workers_and_others_with_another_seed():
    own = "--vary n-rx=1,4 --combs 2,6,11 --estimators rpbe --trials 130 --snr=-20,10"
    run(f"{own} --workers 1 --output a")
    run(f"{own} --workers 3 --output b")
    assert Path("a-custom.csv").read_text() == Path("b-custom.csv").read_text()
    run(f"{own} --workers 1 --output b --seed 1 --force")
    table, reseeded = pd.read_csv("a-custom.csv"), pd.read_csv("b-custom.csv")
    assert (table.mse_inliers != reseeded.mse_inliers).all()
    assert table[["n_rx", "snr_db"]].to_numpy().tolist() == [[1, -20], [1, 10], [4, -20], [4, 10]]
    assert set(zip(table.trials, table.combs, strict=True)) == {(130, "2 6 11")}
    assert table.missed[0] > 0 < table.outliers[0]
    assert table.mse_with_outliers[0] > 0.25 > table.mse_inliers[0]


def test_an_estimator_in_a_file_runs_in_the_workers_and_its_errors_name_their_line():
    Path("mine.py").write_text("def zero(symbol, waveform):\n    return 0 / (waveform.n_tx - 2)\n")
    own = "--estimators mine.py:zero --max-cfo 0.3 --trials 0.2k --snr 10dB --workers 1"
    run(own)
    (row,) = pd.read_csv("sweep-custom.csv").itertuples()
    assert (row.estimator, row.trials, row.sweep_version) == ("zero", 200, 3)
    assert row.mse_low < 0.3**2 / 3 < row.mse_high  # the variance of a uniform CFO
    with pytest.raises(InputError, match=r"mine\.py, line 2: ZeroDivisionError"):
        run(f"{own} --n-tx 2 --force")
    with pytest.raises(InputError, match="defines no function other"):
        run("--estimators mine.py:other")


def test_a_full_disk_leaves_no_empty_file():
    with disk_full_at(10), pytest.raises(MimoCfoError, match="too large"):
        run("appendix")
    assert not list(Path().iterdir())


def test_overwrites_nothing_without_force():
    kept = Path("sweep-appendix.png")
    kept.write_text("mine")
    with pytest.raises(InputError, match="`force`"):
        run("")
    assert list(Path().iterdir()) == [kept]
    assert kept.read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("figure9", "not a figure"),
        ("tx --n-rx 4", "not both"),
        ("--estimators music", "not an estimator"),
        ("--vary colour=1", "The settings are"),
        ("--vary n-rx=1,two", "`n_rx`: 'two' is not a whole number"),
        ("--vary n-rx=1,2 --n-rx 2", "both fixed and varied"),
        ("--vary prefix=11,12,13,14,15,16,17,18,19", "up to 8"),
        ("--vary comb-spacing=16,4", "C3"),
        ("--combs 2,x", "comb"),
        ("--comb-spacing 64 --n-rx 1", "C4"),
        ("--prefix 4", "9 taps"),
        ("--sample-rate 0", "above 0"),
        ("--max-cfo nan", "--max-cfo"),
        ("--max-cfo 600", "largest CFO"),
        ("--estimators missing.py:f", "does not exist"),
        ("--output missing/a", "does not exist"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        run(arguments)
    assert not list(Path().iterdir())


def test_reads_snr_ranges_and_lists():
    assert parse_snrs("-0.1:0.25:0.1") == [-0.1, 0, 0.1, 0.2]
    assert parse_snrs("10, -5,10") == [-5, 10]
    assert parse_snrs("0 dB 10dB") == parse_snrs("0dB:10dB:10dB") == [0, 10]


@pytest.mark.parametrize(
    "text", ["", "0:10", "0:10:0", "5:0:1", "nan", "0:inf:1", "0:9:1e-9", "99"]
)
def test_refuses_other_snrs(text):
    with pytest.raises(InputError, match="--snr"):
        parse_snrs(text)
