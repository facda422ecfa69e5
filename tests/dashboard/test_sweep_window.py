import json

from mimo_cfo.dashboard.settings.sweep_window import SimulatedSweepDialog
from mimo_cfo.dashboard.widgets import theme
from mimo_cfo.hw_profiles.loader import load_profile


def test_a_sweep_is_drawn_as_it_goes_and_saved_after_a_stop(launch, tmp_path):
    user = launch(load_profile("sim-board"))
    bench = user.open_settings("Bench").bench
    user.click(bench.sweep)
    dialog = user.dialog(SimulatedSweepDialog)
    user.click(dialog.confirm)
    assert "at least one" in dialog.form.fields["tx_gain_db"].problem.text()
    user.fill(dialog.form, tx_gain_db="-20:20:1")
    user.click(dialog.confirm)

    view = bench.sweep_window
    user.until(lambda: len(view.points) >= 2 and "EVM against TX gain" in view.plots)
    assert not view.task.finished and not view.save.isEnabled()
    user.click(view.stop)
    user.until(view.save.isEnabled)
    x, y = view._marks["EVM against TX gain", theme.CHANNELS[0]][0].getData()
    user.click(view.save)
    user.choose_file(tmp_path / "x.json")
    user.until(lambda: "Wrote" in view.status.text())
    points = json.loads((tmp_path / "x.json").read_text())["points"]
    assert list(zip(x, y, strict=True)) == [(p["tx_gain_db"], p["evm_db"][0]) for p in points]
    assert "Stopped before" in (tmp_path / "x.html").read_text()
