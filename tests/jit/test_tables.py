import numpy as np

from mimo_cfo.jit.tables import remembered


def doubled(values):
    print("computed")
    return 2 * values


def test_a_table_is_computed_once_for_each_value(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    inputs = [np.arange(3), np.arange(3), np.arange(1, 4)]
    assert [remembered(doubled, x).tolist() for x in inputs] == [[0, 2, 4], [0, 2, 4], [2, 4, 6]]
    assert capsys.readouterr().out.count("computed") == 2
