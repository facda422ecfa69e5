from contextlib import ExitStack

import pytest

from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.radio import Radio
from tests.support.soapy import device_args


@pytest.fixture
def log(tmp_path):
    return tmp_path / "events.jsonl"


@pytest.fixture
def open_radio(soapy_driver, log):
    """Open the test driver, unpaced: alone, or with a built-in profile in that radio's mode."""
    with ExitStack() as radios:

        def open_(name=None, *, n_rx=2, n_tx=0, profile=None, overrides=None, **arguments):
            arguments = {"mode": name or "generic", "paced": 0, "log": log} | arguments
            resolved = resolve_profile(profile or name, device_args(**arguments), **overrides or {})
            return radios.enter_context(Radio(resolved, n_rx=n_rx, n_tx=n_tx))

        yield open_


@pytest.fixture
def short_patience(monkeypatch):
    monkeypatch.setattr(api, "QUIET_LIMIT_S", 0.2)


@pytest.fixture
def write_profile(tmp_path):
    def write(text):
        (tmp_path / "mine.toml").write_text(f'device.driver = "cfotest"\n{text}')
        return str(tmp_path / "mine.toml")

    return write
