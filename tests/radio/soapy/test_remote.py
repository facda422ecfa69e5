import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform
from tests.support.soapy import only_modules, packaged_module, read_events, was_silenced_and_closed
from tests.support.stand_ins import ISOLATED, can_isolate

ENDS_WITH_THE_TEST = ["--pid", "--kill-child"]


def test_a_usrp_behind_soapyremote_returns_its_frames_and_is_lost_with_its_server(
    soapy_driver, log, tmp_path, pytestconfig
):
    """https://github.com/MattCheramie/GopherTrunk/pull/1098"""
    for program in ("SoapySDRServer", "dbus-daemon", "unshare", "ip", "ss"):
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")
    if not (client := packaged_module("remote")):
        pytest.skip("soapysdr-module-remote is not installed")
    if not can_isolate():
        pytest.skip("this user may not create a network namespace")
    link = [sys.executable, "-m", "tests.support.remote_link", log, tmp_path / "heard.npy"]
    result = subprocess.run(
        ISOLATED + ENDS_WITH_THE_TEST + link,
        env=os.environ | only_modules(soapy_driver, client),
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 0, result.stderr

    sent = np.trim_zeros(np.hstack(list(frame_stream(Waveform(), 20))).sum(axis=0))
    heard = np.trim_zeros(np.load(tmp_path / "heard.npy").sum(axis=0))
    np.testing.assert_array_equal(heard[-sent.size :], sent)
    assert "b210 has sent no samples" in result.stdout
    assert read_events(log, "activate_rx")[0]["timed"]
    assert was_silenced_and_closed(log)
