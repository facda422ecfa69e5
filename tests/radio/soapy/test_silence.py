import itertools
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from mimo_cfo.common.errors import InputError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.radio.soapy import transmitters
from mimo_cfo.transmitter.sender import Sender
from tests.support.command import wait_until
from tests.support.soapy import device_args, read_events


def send(radio, gain_db=40):
    radio.set_tx_gain(gain_db)
    sender = Sender(radio.sink(), itertools.repeat(np.full((2, 4096), 0.1, np.complex64)))
    sender.start()
    return sender


def is_silent(log):
    starts, stops = (len(read_events(log, f"{name}_tx")) for name in ("activate", "deactivate"))
    return stops >= starts and [e["db"] for e in read_events(log, "gain_tx")[-2:]] == [0, 0]


@pytest.fixture
def radio_with(open_radio):
    overrides = {"sample_rate_hz": 1e6}
    return lambda **faults: open_radio(n_tx=2, paced=1, overrides=overrides, **faults)


def test_silence_ends_the_sending_and_leaves_rx_running(radio_with, log):
    radio = radio_with()
    source = radio.source()
    source.start()
    for n_bursts in (1, 2):
        sender = send(radio)
        wait_until(lambda n=n_bursts: len(read_events(log, "burst")) >= n)
        assert not is_silent(log)
        assert radio.silence() and radio.silence()
        assert is_silent(log) and radio.tx_gain_db == 0
        assert sender.wait(60) and sender.error is None
    assert not read_events(log, "deactivate_rx")
    wait_until(lambda: source.read().samples.size)
    radio.close()
    assert radio.silent and radio.silence() and not transmitters.any_open()


def test_a_blocked_write_is_noticed_and_holds_up_neither_step(radio_with, log, short_patience):
    radio = radio_with(tx_hang_at=10_000, hang_s=4)
    sender = send(radio)
    wait_until(lambda: sender.error)
    assert "does not return from a write" in str(sender.error)
    assert not transmitters.silence_all()
    assert is_silent(log) and not sender.done
    assert "Cannot be sure" in transmitters.doubt()
    assert sender.wait(60)
    wait_until(radio.silence)
    assert transmitters.doubt() is None


def test_a_doubt_ends_when_a_slow_driver_confirms_after_the_radio_was_closed(radio_with, log):
    radio = radio_with(tx_hang_at=10_000, hang_s=4)
    send(radio)
    wait_until(lambda: read_events(log, "hang_tx"))
    radio.close()
    assert not radio.silent and transmitters.doubt()
    wait_until(lambda: read_events(log, "close"))
    assert radio.silent and transmitters.doubt() is None


def test_a_stream_that_would_not_start_leaves_no_doubt(radio_with):
    radio = radio_with(refuses_tx=1)
    sender = send(radio)
    assert sender.wait(60) and "would not transmit" in str(sender.error)
    assert radio.silence()


@pytest.mark.parametrize(("gain_db", "habits"), [(1, {}), (40, {"hides_gain": 1})])
def test_a_gain_that_only_reads_as_the_lowest_is_lowered(radio_with, log, gain_db, habits):
    radio = radio_with(**habits)
    radio.set_tx_gain(gain_db)
    assert radio.silence() and is_silent(log)


def test_a_pluto_that_no_longer_answers_is_not_taken_for_silent(open_radio):
    radio = open_radio("pluto", n_rx=0, n_tx=1, tx_unplug_at=1)
    sender = Sender(radio.sink(), itertools.repeat(np.full((1, 4096), 0.1, np.complex64)))
    sender.start()
    assert sender.wait(60) and not radio.silence()


def test_the_gain_is_down_while_the_lo_moves_and_returns_after_a_refusal(radio_with, log):
    radio = radio_with(true_band="1e9:3e9")
    send(radio)
    n_before = len(read_events(log))
    radio.set_tuning(Tuning(2e9))
    with pytest.raises(InputError, match="is at 2 GHz"):
        radio.set_tuning(Tuning(5e9))
    steps = [e.get("db", e.get("hz")) for e in read_events(log)[n_before:] if is_tx_step(e)]
    assert steps == [0, 2e9, 40] * 2 and radio.tx_gain_db == 40


def test_a_b210_which_mutes_itself_keeps_its_gain_through_a_retune(open_radio, log):
    open_radio("b210", n_tx=2).set_tuning(Tuning(1e9))
    assert [event["db"] for event in read_events(log, "gain_tx")] == [0, 0, 45, 45]


def is_tx_step(event):
    return event["event"] in ("gain_tx", "frequency_tx") and event["channel"] == 0


def test_a_slow_retune_neither_delays_silence_nor_undoes_it(radio_with, log):
    radio = radio_with(hang_tuning_hz=1e9, hang_s=1)  # for each of four channels
    send(radio)
    tuner = threading.Thread(target=radio.set_tuning, args=[Tuning(1e9)])
    tuner.start()
    wait_until(lambda: read_events(log, "hang_tuning"))
    assert radio.silence() and is_silent(log) and tuner.is_alive()
    tuner.join()
    assert [e["db"] for e in read_events(log, "gain_tx")][-4:] == [40, 40, 0, 0]


def test_an_unplugged_transmitter_is_in_doubt_until_it_is_opened_again(radio_with):
    radio = radio_with(tx_unplug_at=10_000, true_serial="a1")
    assert send(radio).wait(60)
    radio.close()
    assert not radio.silent and transmitters.doubt()
    radio_with(true_serial="a1").close()
    assert transmitters.doubt() is None


def test_silencing_another_radio_of_the_same_name_leaves_the_doubt(radio_with):
    radio = radio_with(tx_unplug_at=10_000)
    assert send(radio).wait(60) and not radio.silence()
    assert radio_with().silence() and transmitters.doubt()


def test_nothing_goes_on_air_while_the_process_is_stopping(radio_with, log):
    radio = radio_with()
    transmitters.forbidden.set()
    assert send(radio).wait(60)
    assert not read_events(log, "activate_tx") and is_silent(log)


def test_closing_gives_the_program_its_signals_back(radio_with):
    before = signal.getsignal(signal.SIGQUIT)
    with radio_with():
        assert signal.getsignal(signal.SIGQUIT) is transmitters.silence_and_obey
    assert signal.getsignal(signal.SIGQUIT) == before


def test_a_crash_in_a_live_retune_loses_the_radio_but_not_the_caller(soapy_driver, log):
    code = """
import sys
from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.common.tuning import Tuning
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy.radio import Radio

with Radio(resolve_profile(None, sys.argv[1], tx_gain_db=40), n_rx=0, n_tx=2) as radio:
    try:
        radio.set_tuning(Tuning(1e9))
    except RadioLostError as error:
        print(error)
"""
    command = [sys.executable, "-c", code, device_args(log=log, crash_tuning_hz=1e9)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "") and "driver crashed" in done.stdout
    assert is_silent(log) and read_events(log, "close")
