"""What a request makes of the settings that it is given."""

import pytest

from mimo_cfo.instrument.opening import connect
from mimo_cfo.instrument.request import Request


def test_a_stated_snr_and_level_hold_at_the_gains_given_with_them():
    given = {"tx_gain_db": -10, "rx_gain_db": 3, "sim": {"snr_db": "20", "gain_db": "-5"}}
    connection = connect(Request.of(given))
    link = connection.link
    assert (link.settings.snr_db, link.settings.gain_db) == pytest.approx((20, -5))
    connection.set({"tx_gain_db": -4})
    assert (link.settings.snr_db, link.settings.gain_db) == pytest.approx((26, 1))
