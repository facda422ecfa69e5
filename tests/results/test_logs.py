import csv
import io
import json
from contextlib import closing
from dataclasses import asdict
from datetime import datetime, timezone

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mimo_cfo.common.errors import InputError, MimoCfoError
from mimo_cfo.radio.conditions import Conditions
from mimo_cfo.results.logs import LogWriter, log_format, read_log, read_run_info
from mimo_cfo.results.run_info import RunInfo
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.recordings import disk_full_at, frame_result

RESULTS = [frame_result(0), frame_result(1, evm_db=None, ber=None, damaged=True), frame_result(2)]


@pytest.fixture(params=["log.jsonl", "log.csv"])
def path(request, tmp_path):
    return tmp_path / request.param


def write(path, results=RESULTS):
    with closing(LogWriter(path)) as log:
        log.write(results)
    return path


def with_pandas(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_json(path, lines=True)


def resave_csv(path, change, **dialect):
    rows = list(csv.reader(path.read_text().splitlines()))
    text = io.StringIO()
    csv.writer(text, **dialect).writerows([rows[0], *([*map(change, row)] for row in rows[1:])])
    return text.getvalue()


def test_the_suffix_picks_the_format(tmp_path):
    assert (log_format(tmp_path / "a.JSONL"), log_format(tmp_path / "a.csv")) == ("jsonl", "csv")
    with pytest.raises(InputError, match=r"\.jsonl or \.csv"):
        LogWriter(tmp_path / "a.txt")
    assert not list(tmp_path.iterdir())


def test_json_lines_are_the_records_and_nothing_else(tmp_path):
    lines = write(tmp_path / "log.jsonl").read_text().splitlines()
    assert [json.loads(line) for line in lines] == [asdict(result) for result in RESULTS]


def test_pandas_reads_it_with_no_options(path):
    table = with_pandas(write(path))
    assert list(table.columns.drop("run", errors="ignore")) == list(asdict(RESULTS[0]))
    np.testing.assert_allclose(table.cfo_hz, [result.cfo_hz for result in RESULTS])
    assert table.start_sample.dtype == np.int64
    assert table.damaged.tolist() == [False, True, False]
    assert table.ber.isna().tolist() == [False, True, False]


finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    results=st.lists(
        st.builds(
            frame_result,
            start_sample=st.integers(-64, 1 << 60),
            cfo_hz=finite,
            cfo_ppm=st.none() | finite,
            evm_db=st.none() | st.lists(st.none() | finite, max_size=8),
            tx_heard=st.lists(st.integers(0, 7), max_size=8),
            damaged=st.booleans(),
        ),
        max_size=4,
    )
)
def test_any_records_come_back_exactly(tmp_path_factory, name, results):
    assert list(read_log(write(tmp_path_factory.mktemp("log") / name, results))) == results


def test_numpy_values_are_numbers_and_nan_is_null(path):
    result = frame_result(icfo=np.int64(1), snr_db=np.float32(25.5), ber=np.nan, fcfo=np.inf)
    assert list(read_log(write(path, [result]))) == [frame_result(ber=None, fcfo=None)]


def test_lines_are_in_the_file_before_it_is_closed(path):
    with closing(LogWriter(path)) as log:
        log.write(RESULTS)
        assert list(read_log(path)) == RESULTS


def test_a_full_disk_leaves_whole_lines(path):
    with closing(LogWriter(path)) as log:
        log.write(RESULTS)
        with disk_full_at(path.stat().st_size + 50), pytest.raises(MimoCfoError, match=path.name):
            log.write(RESULTS)
    assert len(with_pandas(path)) == len(RESULTS)


def test_a_last_line_cut_anywhere_is_left_out(path):
    whole = write(path).read_bytes()
    for end in range(whole.rindex(b"\n", 0, -1), len(whole)):
        path.write_bytes(whole[:end])
        assert list(read_log(path)) in (RESULTS[:2], RESULTS)


def test_a_cut_line_in_the_middle_is_named(path):
    lines = write(path).read_text().splitlines()
    path.write_text("\n".join([lines[0], lines[1][:30], *lines[2:]]))
    with pytest.raises(InputError, match="line 2"):
        list(read_log(path))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_saved_again_on_windows(path, encoding):
    path.write_text(write(path).read_text() + "\n", encoding, newline="\r\n")
    assert list(read_log(path)) == RESULTS


def test_saved_again_by_pandas_with_an_index_and_a_note(tmp_path):
    table = with_pandas(write(tmp_path / "log.jsonl")).assign(note="café, 2")
    table.to_csv(tmp_path / "a.csv", encoding="cp1252", float_format="%.12g")
    table.to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    assert list(read_log(tmp_path / "a.csv")) == RESULTS
    assert list(read_log(tmp_path / "a.jsonl")) == RESULTS


def test_saved_again_by_a_german_spreadsheet(tmp_path):
    def localise(cell):
        if cell.startswith("["):
            return cell
        return {"true": "WAHR", "false": "FALSCH"}.get(cell, cell.replace(".", ","))

    path = write(tmp_path / "log.csv")
    path.write_text("sep=;\nMessung 3;;\n" + resave_csv(path, localise, delimiter=";") + ";;;\n")
    assert list(read_log(path)) == RESULTS


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("16484", "1.23457E+11", "line 3: start_sample .* has rounded it"),
        ("12346.6789", "12,346", "line 3: cfo_hz .* decimals or thousands"),
        ("12346.6789", "#VALUE!", "line 3: cfo_hz cannot be '#VALUE!'"),
        ("16484", "", "line 3: start_sample is missing"),
    ],
)
def test_a_value_that_a_spreadsheet_spoilt_is_named(tmp_path, old, new, cause):
    path = write(tmp_path / "log.csv")
    path.write_text(resave_csv(path, lambda cell: new if cell == old else cell))
    with pytest.raises(InputError, match=cause):
        list(read_log(path))


@pytest.mark.parametrize("cell", ["12,346.6789", "12.346,6789", "12 346,6789", "1.23466789E+04"])
def test_a_number_in_a_spreadsheets_format(tmp_path, cell):
    path = write(tmp_path / "log.csv")
    path.write_text(resave_csv(path, lambda old: cell if old == "12346.6789" else old))
    assert list(read_log(path)) == RESULTS


def test_a_later_version_asks_for_an_upgrade(path):
    with pytest.raises(InputError, match="Upgrade"):
        list(read_log(write(path, [frame_result(log_version=99)])))


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b'{"a": 1}', bytes(range(256)) * 9], ids=len)
def test_another_kind_of_file_is_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        list(read_log(path))


def test_the_first_line_describes_the_run(path):
    run = RunInfo(
        "simulated",
        datetime(2030, 1, 2, 3, 4, 5, tzinfo=timezone.utc),
        Waveform(n_tx=3),
        Conditions(serial="31A", input_dbfs=(-20.0, None)),
    )
    log = LogWriter(path, lambda: run)
    log.write(RESULTS[:1])
    log.write(RESULTS[1:])
    log.close()
    assert (read_run_info(path), list(read_log(path))) == (run, RESULTS)
    assert with_pandas(path).run.notna().tolist() == [True, False, False]
    assert read_run_info(write(path)) is None
