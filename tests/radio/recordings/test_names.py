import re

import pytest

from mimo_cfo.radio.recordings.choice import RecordingChoice
from mimo_cfo.radio.recordings.opening import unstated
from tests.support import other_tools as tools
from tests.support.recordings import noise, replay


@pytest.mark.parametrize(
    ("name", "sample_bytes", "rate_hz", "carrier_hz"),
    [
        ("gqrx_20261220_120000_433920000_1800000_fc.raw", 8, 1.8e6, 433.92e6),
        ("RTL-SDR-20261220_120000-868_3MHz-2_048MSps-1MHz.complex16u", 2, 2.048e6, 868.3e6),
        ("USRP-20261220_120000-2_45GHz-500KSps-500KHz.complex32s", 4, 5e5, 2.45e9),
        ("g001_433.92M_250k.cu8", 2, 250e3, 433.92e6),
        ("wifi_cfo12kHz_19.2Msps.cs8", 2, 19.2e6, None),
        ("ch1_30.72Msps.cs8", 2, 30.72e6, None),
        ("ofdm_20261220_20Msps.cs8", 2, 20e6, None),
    ],
)
def test_what_a_name_gives_is_taken_and_said(tmp_path, name, sample_bytes, rate_hz, carrier_hz):
    (tmp_path / name).write_bytes(bytes(800))
    info, _ = replay(tmp_path / name)
    assert (info.sample_rate_hz, info.frequency_hz) == (rate_hz, carrier_hz)
    assert info.total_samples == 800 // sample_bytes
    assert "S/s" in info.notes[0]
    info, _ = replay(tmp_path / name, sample_rate_hz=1e6, frequency_hz=1e9)
    assert (info.sample_rate_hz, info.frequency_hz, info.warnings) == (1e6, 1e9, ())


@pytest.mark.parametrize(
    ("name", "chunk", "carrier_hz"),
    [
        ("baseband_2450000000Hz_12-00-00_20-12-2026.wav", b"", 2.45e9),
        ("SDRSharp_20261220_120000Z_433920000Hz_IQ.wav", b"", 433.92e6),
        ("HDSDR_20261220_120000Z_433920kHz_RF.wav", tools.auxi(433_920_123), 433_920_123),
        ("SDRuno_20261220_120000Z_5800000kHz.wav", tools.auxi(5.8e9 % 2**32), 5.8e9),
        ("sdrangel.wav", tools.auxi(5.8e9 % 2**32), 5.8e9),
        ("sdrangel.wav", tools.auxi(10_368_100_000 % 2**32), 10_368_100_000),
        ("sdrangel.wav", tools.auxi(1_505_032_700), 1_505_032_700),
    ],
)
def test_the_carrier_of_a_wav(tmp_path, name, chunk, carrier_hz):
    (tmp_path / name).write_bytes(tools.wav(noise(1, 9), before=chunk))
    assert replay(tmp_path / name)[0].frequency_hz == carrier_hz


@pytest.mark.parametrize(
    ("name", "content", "options", "words"),
    [
        ("a.cs8", bytes(800), {}, "unknown, so the CFO is not given in ppm"),
        ("a.cs8", bytes(800), {"frequency_hz": 1e9}, "1 GHz, as asked"),
        ("g1_433.92M_250k.cu8", bytes(800), {}, "From the name .* a carrier of 433.92 MHz"),
        ("a.sdriq", tools.sdrangel(noise(1, 9)), {}, "2.45 GHz, from its metadata"),
        ("a.sdriq", tools.sdrangel(noise(1, 9)), {"frequency_hz": 1e9}, "the file's 2.45 GHz"),
        ("a.dat", tools.gnuradio(noise(1, 9)), {}, "2.45 GHz, from its rx_freq tag"),
        ("a.wav", tools.wav(noise(1, 9), before=tools.auxi()), {}, "2.45 GHz, from its auxi"),
        ("a.csv", b"rx_lo,915e6\n" + b"1,2\n" * 9, {}, "915 MHz, from rx_lo"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_note_gives_the_carrier_and_its_origin(tmp_path, name, content, options, words):
    (tmp_path / name).write_bytes(content)
    assert re.search(
        words, " ".join(replay(tmp_path / name, sample_rate_hz=2e7, **options)[0].notes)
    )


@pytest.mark.parametrize(
    "name",
    [
        "a_2_4Msps.bin",
        "a_30_72Msps.bin",
        "fs122-88MSps.bin",
        "a_30p72Msps.bin",
        "1_920ksps.bin",
        "offset_12kHz.bin",
        "20261220_120000.bin",
    ],
)
def test_a_doubtful_name_gives_nothing(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(800))
    asked = unstated(RecordingChoice((tmp_path / name,)))
    assert list(asked) == ["sample_format", "sample_rate_hz", "n_rx", "planar"]
    assert (
        replay(tmp_path / name, sample_format="int16", sample_rate_hz=1e6)[0].frequency_hz is None
    )
