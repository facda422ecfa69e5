"""One capture, saved as other tools save it, through `rx`.

Unless a case says otherwise, the answer is 3 frames at +12,345 Hz and 30 dB, with no bit error,
warning or finding.
"""

import gc
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile
from sigmf import SigMFCollection, SigMFFile

from mimo_cfo.cli.app import run
from tests.support import other_tools as tools
from tests.support.command import COMMAND
from tests.support.other_tools import CARRIER_HZ, RATE_HZ, words
from tests.support.recordings import foreign_sigmf, matlab_in_process, three_frames

ONE, TWO = three_frames(1), three_frames(2)
SDRPP = "baseband_2450000000Hz_12-00-00_20-12-2026.wav"
GQRX = "gqrx_20261220_120000_2450000000_20000000_fc.raw"
URH = "HackRF-20261220_120000-2_45GHz-20MSps-20MHz.complex16s"


def write_sigmf(folder):
    def write(name, data, captures, more=(), **fields):
        meta = foreign_sigmf(folder, data.tobytes(), name=name, sample_rate=RATE_HZ, **fields)
        document = json.loads(meta.read_text()) | {"captures": captures}
        document["global"].update(more)
        meta.write_text(json.dumps(document))

    start = {"core:sample_start": 0, "core:frequency": CARRIER_HZ}
    write("object", ONE, start)  # MATLAB's jsonencode makes a list of one an object.
    write("from_wav", words(ONE, 32768, "<i2"), [start], datatype="ri16_le", num_channels=2)
    write("mislabelled", ONE, [start], datatype="cf64_le")
    write("slower", three_frames(rate_hz=10e6), [{"core:sample_start": 0, "core:sample_rate": 1e7}])
    bits = {"sdrangel:rx_bits": 24}
    write("bits", words(8 * ONE, 2**23, "<i4"), [start], bits, datatype="ci32_le")
    for channel, row in enumerate(TWO):
        row.tofile(data_file := folder / f"rx{channel}.sigmf-data")
        fields = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ}
        part = SigMFFile(data_file=data_file, global_info=fields)
        part.add_capture(0, metadata={"core:frequency": CARRIER_HZ})
        part.tofile(folder / f"rx{channel}.sigmf-meta")
    collection = SigMFCollection(["rx0.sigmf-meta", "rx1.sigmf-meta"], base_path=folder)
    collection.tofile(folder / "array.sigmf-collection")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    contents = {
        "float.wav": tools.wav(ONE, "<f4"),
        GQRX: ONE,
        URH: words(ONE, 128, "i1"),
        "angel.sdriq": tools.sdrangel(ONE),
        "matlab.bb": tools.matlab_baseband(ONE, 2048),
        "uhd.fc32": TWO,
        "uhd.dat": tools.saved(np.save, TWO),
        "bladerf.bin": words(TWO, 2048, "<i2"),
        "clipped.cs16": words(8 * ONE, 2048, "<i2"),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    wavfile.write(folder / SDRPP, int(RATE_HZ), words(ONE, 32768, "<i2").reshape(-1, 2))
    np.savetxt(folder / "bladerf.csv", words(ONE, 2048, "<i2").reshape(-1, 2), "%d", ", ")
    np.save(folder / "pluto.npy", np.round(ONE[0].astype(complex) * 1024))
    np.save(folder / "columns.npy", ONE[0].view("f4").reshape(-1, 2))
    np.save(folder / "plain.npy", TWO)
    np.savez(folder / "saved.npz", samples=TWO, fs=RATE_HZ)
    savemat(folder / "struct.mat", {"capture": {"samples": TWO.T, "Fs": RATE_HZ}})
    savemat(folder / "parts.mat", {"I": ONE.real.T, "Q": ONE.imag.T, "fs": RATE_HZ})
    keysight = {"Y1": TWO[:1].T, "Y2": TWO[1:].T, "XDelta": 1 / RATE_HZ, "InputCenter": CARRIER_HZ}
    savemat(folder / "vsa.mat", keysight)
    sent = three_frames(frames=4, cfo_hz=0, snr_db=99).T
    savemat(folder / "workspace.mat", {"txWaveform": sent, "rx": {"samples": ONE.T}, "fs": RATE_HZ})
    write_sigmf(folder)
    return folder


@pytest.fixture
def rx(folder, monkeypatch, capsys):
    """Run the command in this process. Returns its summary, or None, and all that it printed."""

    def receive(flags, status=0):
        with matlab_in_process():
            line = f"rx --no-gui --summary out.json --force --input {flags}"
            assert run(line.split()) == status
        summary = None if status else json.loads(Path("out.json").read_text())
        return summary, "".join(capsys.readouterr())

    monkeypatch.chdir(folder)
    yield receive
    gc.unfreeze()  # The command freezes what exists, since it expects the process to end.


def assert_the_three_frames(summary):
    assert (summary["frames"], summary["ber"], summary["findings"]) == (3, 0, [])
    assert summary["cfo_hz"] == pytest.approx(12_345, abs=0.5)
    assert summary["snr_db"] == pytest.approx(29.3, abs=1.1)  # 8 bits add to the noise


@pytest.mark.parametrize(
    ("flags", "has_carrier", "said"),
    [
        (f"{SDRPP} --n-tx 1", True, "took a carrier of 2.45 GHz"),
        ("float.wav --n-tx 1", False, ""),
        ("float.wav --n-tx 1 --format cf32 --sample-rate 20M", False, ""),
        (f"{GQRX} --n-tx 1", True, "took the format cf32, 20 MS/s, a carrier of 2.45 GHz"),
        (f"{URH} --n-tx 1", True, "took the format cs8"),
        ("angel.sdriq --n-tx 1", True, ""),
        ("matlab.bb --n-tx 1", True, ""),
        ("uhd.fc32 --sample-rate 20M --n-rx 2 --planar", False, ""),
        ("uhd.dat --sample-rate 20M", False, ""),
        ("bladerf.csv --n-tx 1 --sample-rate 20M", False, ""),
        ("pluto.npy --n-tx 1 --sample-rate 20M", False, "a converter's counts"),
        ("columns.npy --n-tx 1 --sample-rate 20M", False, "taken as I and Q"),
        ("saved.npz", False, "20 MS/s from fs"),
        ("struct.mat", False, "capture.samples"),
        ("parts.mat --n-tx 1", False, "from I,Q"),
        ("vsa.mat", True, "from Y1,Y2"),
        ("workspace.mat --n-tx 1 --variable rx.samples", False, ""),
        ("array.sigmf-collection", True, ""),
        ("rx0.sigmf-data rx0.sigmf-meta rx1.sigmf-data rx1.sigmf-meta", True, "2 RX"),
        ("object.sigmf-meta --n-tx 1", True, ""),
        ("from_wav.sigmf-meta --n-tx 1", True, "2 real channels"),
        ("plain.npy --sample-rate 20M --duration 100ms", False, ""),
    ],
)
def test_a_file_is_taken_as_it_comes(rx, flags, has_carrier, said):
    summary, printed = rx(flags)
    assert_the_three_frames(summary)
    carrier_hz = CARRIER_HZ if has_carrier else None
    assert (summary["sample_rate_hz"], summary["frequency_hz"]) == (RATE_HZ, carrier_hz)
    assert said in printed
    assert "Warning" not in printed


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("mislabelled.sigmf-meta --n-tx 1 --format cf32", "states the format cf64"),
        ("slower.sigmf-meta --n-tx 1", "10 MS/s in its captures"),
        ("plain.npy --sample-rate 20M --frequency 2450", "2450M was probably meant"),
    ],
)
def test_a_conflict_is_settled_with_a_warning(rx, flags, warning):
    summary, printed = rx(flags)
    assert_the_three_frames(summary)
    assert warning in printed


def test_a_rate_without_its_prefix_works_with_a_warning(rx):
    summary, printed = rx("plain.npy --sample-rate 20")
    assert summary["cfo_hz"] == pytest.approx(12_345e-6, rel=1e-4)
    assert "20M was probably meant" in printed


@pytest.mark.parametrize("flags", ["clipped.cs16 --sample-rate 20M", "bits.sigmf-meta"])
def test_a_narrow_converters_clipping_is_found(rx, flags):
    assert rx(f"{flags} --n-tx 1")[0]["findings"][0]["cause"] == "clipping"


def test_a_workspace_asks_which_variable(rx):
    _, printed = rx("workspace.mat --n-tx 1", status=2)
    assert all(word in printed for word in ("txWaveform", "rx.samples", "--variable"))


@pytest.mark.parametrize(
    ("file", "wrong", "right"),
    [
        ("uhd.fc32", "--n-rx 2", "--format cf32 --n-rx 2 --planar"),
        ("bladerf.bin", "--format cs16", "--format cs16 --n-rx 2"),
        ("bladerf.bin", "--format cf32 --n-rx 4 --planar", "--format cs16 --n-rx 2"),
        (f"{URH} --n-tx 1", "--format cu8", "--format cs8 --n-rx 1"),  # which gives poor frames
    ],
)
def test_a_misread_raw_file_is_given_the_flags_that_work(rx, file, wrong, right):
    summary, printed = rx(f"{file} --sample-rate 20M {wrong}")
    assert [finding["cause"] for finding in summary["findings"]] == ["misread_file"]
    assert f"give {right}." in " ".join(printed.split())
    assert_the_three_frames(rx(f"{file} --sample-rate 20M {right}")[0])


def test_samples_from_standard_input_and_a_log_to_standard_output():
    flags = "rx --input - --format cu8 --sample-rate 20M --n-tx 1 --no-gui --log -"
    as_rtl_sdr = (words(ONE, 128, "i2") + 128).astype("u1").tobytes()
    done = subprocess.run(
        [*COMMAND, *flags.split()], input=as_rtl_sdr, capture_output=True, timeout=400, check=True
    )
    cfos_hz = [json.loads(line)["cfo_hz"] for line in done.stdout.splitlines()]
    assert cfos_hz == pytest.approx([12_345] * 3, abs=1)
