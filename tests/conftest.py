import os
import signal
from pathlib import Path

import pytest

from mimo_cfo.radio.soapy import transmitters
from tests.support.soapy import driver_environment

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["OPENBLAS_NUM_THREADS"] = "1"

# A shell's background job ignores some signals, and every process that a test starts would too.
for name in ("SIGINT", "SIGQUIT", "SIGHUP", "SIGTSTP", "SIGTTIN", "SIGTTOU"):
    if (number := getattr(signal, name, None)) and signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party recordings and channels, which is not part of the project."""
    folder = os.environ.get("MIMO_CFO_TEST_DATA")
    if not folder:
        pytest.skip("needs third-party data in MIMO_CFO_TEST_DATA: see docs/testing.md")
    return Path(folder)


@pytest.fixture(scope="session")
def soapy_driver():
    """Build the SoapySDR test driver and let this process and its children find it.

    SoapySDR looks for modules once, so any test that opens or lists radios must ask for this.
    """
    os.environ.update(driver_environment())
    return Path(os.environ["SOAPY_SDR_PLUGIN_PATH"])


@pytest.fixture(autouse=True)
def _no_memory_of_other_tests_radios():
    yield
    transmitters.forget()
