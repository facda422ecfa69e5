"""Opening other tools' files from the window."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from PyQt5.QtCore import Qt

from mimo_cfo.dashboard.settings.recording_form import RecordingDialog
from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.signals import noise

SENT = np.hstack(list(frame_stream(Waveform(), 4)))
RECEIVED = SENT * np.exp(2j * np.pi * 700 / 2e6 * np.arange(SENT.shape[1]))
RECEIVED = (RECEIVED + noise(np.random.default_rng(0), SENT.shape, 1e-5)).astype(np.complex64)


def describe(user, path):
    user.press(Qt.Key_O, Qt.ControlModifier)
    user.choose_file(path)
    user.until(lambda: any(d.isVisible() for d in user.window.findChildren(RecordingDialog)))
    return user.dialog(RecordingDialog)


def test_a_workspace_offers_its_variables(launch, tmp_path):
    np.savez(tmp_path / "a.npz", tx=SENT, rx=RECEIVED)
    user = launch("cfo_hz=0")
    dialog = describe(user, tmp_path / "a.npz")
    variables = dialog.form.fields["variable"].editor
    assert {variables.itemText(n) for n in range(variables.count())} == {"tx", "rx"}
    user.fill(dialog.form, variable="rx", sample_rate_hz="2 MSa/s")
    user.click(dialog.confirm)
    user.sees("ENDED")
    assert user.cfo_hz == pytest.approx(700, abs=1)


def test_planar_counts_are_read_at_the_full_scale_given(launch, tmp_path):
    np.rint(2048 * RECEIVED.view(np.float32)).astype(np.int16).tofile(tmp_path / "a.bin")
    user = launch("cfo_hz=0")
    dialog = describe(user, tmp_path / "a.bin")
    user.click(dialog.more)
    user.click(dialog.form.fields["planar"].editor, 0.02)
    texts = {"sample_format": "int16", "n_rx": "2", "full_scale": "20.48k"}
    user.fill(dialog.form, sample_rate_hz="2M", **texts)
    user.click(dialog.confirm)
    user.sees("ENDED")
    assert user.cfo_hz == pytest.approx(700, abs=1)
    assert user.reads(user.window.readouts.ber.value) == 0
    assert np.abs(user.window.shown.detail.channel[1, 1]).mean() == pytest.approx(0.1, rel=0.02)


def test_a_misread_file_is_mended_with_one_click(launch, tmp_path):
    RECEIVED.T.tofile(tmp_path / "a.bin")
    user = launch(RecordingChoice((tmp_path / "a.bin",), 2e6, None, 3, "cs8"))
    lock = user.window.lock
    user.until(lambda: "2 channels of cf32, interleaved" in lock.text.text())
    user.click(lock.remedy)
    user.until(lambda: abs(user.cfo_hz - 700) < 1)
    assert not lock.remedy.isVisible()


def test_a_pipe_is_shown_and_never_opened_again(launch, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    feeder = threading.Thread(target=pipe.write_bytes, args=(RECEIVED.T.tobytes(),), daemon=True)
    feeder.start()
    user = launch(choice := RecordingChoice((pipe,), 2e6, None, 2, "cf32"))
    user.sees("ENDED")
    assert user.cfo_hz == pytest.approx(700, abs=1)
    user.session.open(replace(choice, sample_rate_hz=1e6))
    user.is_told("cannot be read again")
