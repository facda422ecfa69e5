import json
from pathlib import Path

import numpy as np
import pytest

from mimo_cfo.cli.main import main
from mimo_cfo.loopback.charts import charts, varied_in
from mimo_cfo.loopback.stored import read_result

STORED = Path(__file__).parents[1] / "stored"
FIRST, SWEEP = STORED / "loopback-v1.json", STORED / "loopback-v2.json"


def report(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(["report", *map(str, arguments)])
    return ending.value.code or 0


def test_results_of_both_versions_share_a_page_and_their_text_stays_text(tmp_path):
    odd = tmp_path / "_<b>$\\x$.json"
    odd.write_text(json.dumps(json.loads(SWEEP.read_text()) | {"source": "<script>"}))
    assert report(odd, FIRST, "--output", tmp_path / "x.html") == 0
    page = (tmp_path / "x.html").read_text()
    assert page.count("<img") == 2 and "<script" not in page and "_&lt;b&gt;$" in page
    assert "Cross-talk: -15.0 dB, limit -20.0 dB." in page


def test_the_charts_cut_through_the_best_points():
    stored, points = json.loads(SWEEP.read_text()), [read_result(SWEEP).points]
    made = {chart.title: chart for chart in charts(points, varied_in(points))}
    first = made["EVM against TX gain"].lines[0]
    expected = [max(p["evm_db"]) for p in stored["points"] if p["frequency_hz"] == 900e6]
    assert (first.name, first.y.tolist()) == ("900 MHz", expected)
    line = made["TX image against frequency"].lines[1]
    assert line.x.tolist() == [900, 2450]
    assert line.y.tolist() == [best["tx_image_db"][1] for best in stored["best"]]
    gain = made["Loop gain against frequency"].lines[0]
    np.testing.assert_allclose(gain.y, [-18 + 2 * 1.55, -18], atol=0.2)


def test_the_first_releases_result_becomes_one_point():
    (point,) = read_result(FIRST).points
    assert (point.gain_db, point.isolation_db) == ([-10, -10], [15.01, 15.01])
    assert (point.tx_gain_db, point.los_apart) == (-10, False)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:500], "not a whole result"),
        (lambda text: "[]", "not a whole result"),
        (lambda text: text.replace('version": 2', 'version": 3'), "Update mimo-cfo"),
        (
            lambda text: text.replace('"rx_gain_db": 0.0', '"rx_gain_db": NaN'),
            "points.0.rx_gain_db",
        ),
    ],
)
def test_a_damaged_result_is_named(tmp_path, capsys, change, words):
    (tmp_path / "x.json").write_text(change(SWEEP.read_text()))
    assert report(tmp_path / "x.json") == 2 and words in capsys.readouterr().err
    assert not (tmp_path / "x.html").exists()
