"""Run the checks in order, leaving out those that an earlier failure makes pointless."""

from collections.abc import Iterator

from mimo_cfo.common.errors import InputError, RadioLostError
from mimo_cfo.doctor.check import Check
from mimo_cfo.doctor.hardware import check_receiver, check_transmitter, judge_warnings
from mimo_cfo.doctor.software import check_compiler, check_qt, check_soapy
from mimo_cfo.doctor.speed import Stopwatch, judge_dsp, judge_stream
from mimo_cfo.hw_profiles.profile import Profile
from mimo_cfo.radio.soapy.radio import Radio


def examine(profile: Profile, n_tx: int | None, stopwatch: Stopwatch) -> Iterator[Check]:
    """`n_tx` is the number of TX channels that the user asked for, if any."""
    live = profile.link is None
    software = list(check_soapy(profile.device.get("driver")))
    yield from software
    yield check_qt()
    yield check_compiler()
    n_rx, sample_rate_hz = profile.n_rx, profile.sample_rate_hz
    if live and all(finding.status != "fail" for finding in software):
        try:
            yield check_transmitter(profile, n_tx)
            with Radio(profile, n_rx=n_rx, n_tx=0) as radio:
                n_rx, sample_rate_hz = radio.n_rx, radio.sample_rate_hz
                yield from _examine_receiver(radio, stopwatch)
        except InputError as error:
            yield Check("Radio", "fail", str(error))
        except RadioLostError as error:
            yield Check("Stream", "fail", str(error))
    yield judge_dsp(stopwatch.dsp_rate_hz(n_rx, sample_rate_hz), sample_rate_hz, n_rx, live=live)


def _examine_receiver(radio: Radio, stopwatch: Stopwatch) -> Iterator[Check]:
    yield check_receiver(radio)
    at_opening = list(judge_warnings(radio))
    yield from at_opening
    yield judge_stream(stopwatch.stream(radio.source()))
    yield from judge_warnings(radio, len(at_opening))
