"""The window, with a payload and an estimator of the user's own."""

import numpy as np
import pytest

from mimo_cfo.dashboard.panels.power import frame_parts


def test_every_tab_draws_and_both_outlast_a_new_source(launch, tmp_path):
    np.save(tmp_path / "x.npy", np.full((2, 3000), 0.1))
    (tmp_path / "mine.py").write_text("def constant(symbol, waveform):\n    return 0.25\n")
    own = {"payload_file": tmp_path / "x.npy", "estimator": f"{tmp_path / 'mine.py'}:constant"}
    user = launch("cfo_hz=400", payload="own", **own)
    user.sees("LOCKED")
    line = user.open_tab("Overview").history.own.line
    user.until(lambda: line.getData()[1] is not None and len(line.getData()[1]))
    assert line.getData()[1] == pytest.approx(0.25 * 2e6 / 1024)
    tabs, first = user.window.pages.tabs, user.session.run
    for index in range(tabs.count()):
        user.open_tab(tabs.tabText(index))
        user.window.grab().save(str(tmp_path / f"{index}.png"))
    assert frame_parts(first.waveform)["Payload"] == range(2, 13)
    assert first.totals.without_payload == 0 and not first.lately.findings

    user.session.open(first.request.source, first.request.settings)
    user.until(lambda: user.session.run is not first)
    assert own.items() <= user.session.run.request.settings.items()
