import time
from itertools import repeat

import numpy as np
import pytest

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.transmitter.sender import Sender
from tests.support.soapy import device_args, read_events, was_silenced_and_closed

ARRAY = np.full((2, 10_000), 0.5, np.complex64)


class ListSink:
    def __init__(self, write_error=None, close_error=None):
        self.arrays, self.closes = [], 0
        self.write_error, self.close_error = write_error, close_error

    def write(self, samples):
        if self.write_error:
            raise self.write_error
        self.arrays.append(samples)

    def close(self):
        self.closes += 1
        if self.close_error:
            raise self.close_error


def run(sink, arrays):
    sender = Sender(sink, arrays)
    sender.start()
    assert sender.wait(10) and sender.done
    sender.stop()
    return sender


def test_all_arrays_are_sent_in_order_and_the_sink_closed():
    sink = ListSink()
    sender = run(sink, [ARRAY, ARRAY[:, :7]])
    assert [array.shape[1] for array in sink.arrays] == [10_000, 7]
    assert (sender.samples_sent, sender.error, sink.closes) == (10_007, None, 1)


@pytest.mark.parametrize("write_error", [RadioLostError("gone"), None])
def test_the_first_error_is_kept_and_the_sink_still_closed(write_error):
    sink = ListSink(write_error, close_error=OSError("disk full"))
    assert run(sink, [ARRAY]).error is (write_error or sink.close_error)
    assert sink.closes == 1


def test_stopping_before_the_start_closes_the_sink_and_sends_nothing():
    sink = ListSink()
    sender = Sender(sink, repeat(ARRAY))
    sender.stop()
    sender.stop()
    assert (sender.done, sink.closes, sink.arrays) == (True, 1, [])


@pytest.mark.parametrize("blocked", [False, True])
def test_stop_ends_an_endless_stream_even_when_the_radio_is_blocked(
    soapy_driver, tmp_path, blocked
):
    log = tmp_path / "events.jsonl"
    device = device_args(log=log, tx_quiet_at=10_000 if blocked else "inf")
    with Radio(resolve_profile(None, device, sample_rate_hz=1e6), n_rx=0, n_tx=2) as radio:
        sender = Sender(radio.sink(), repeat(ARRAY))
        sender.start()
        while not sender.samples_sent and not sender.done:
            time.sleep(0.01)
        sender.stop()
        assert sender.done and sender.error is None
        assert read_events(log, "deactivate_tx")
    assert blocked or was_silenced_and_closed(log)
