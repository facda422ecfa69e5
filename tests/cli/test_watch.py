"""A long watch through the command: statuses, programs, captures, a lost radio and Prometheus."""

import json
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
import sigmf

import mimo_cfo
from mimo_cfo.instrument.watch import capture, program
from tests.support.command import free_port, records, start, wait_until
from tests.support.recordings import disk_full_at
from tests.support.scripted import PERIOD, samples_of
from tests.support.soapy import device_args, read_events

REPLAY = "rx --no-gui in.cf32 --sample-rate 1M --n-rx 2"
PERIOD_S = PERIOD / 1e6
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def play(*stretches):
    samples_of(*stretches).T.tofile("in.cf32")


def told(path="e.jsonl"):
    lines = records(Path(path)) if Path(path).exists() else []
    return [" ".join(filter(None, (line["event"], line.get("cause")))) for line in lines]


def test_only_a_limit_makes_a_lost_lock_a_failure(call):
    play(("good", 40), ("off", 20))
    assert "lock_lost" in call(REPLAY)
    assert "a steady lock" in call(f"{REPLAY} --min-snr 10", status=1)
    assert "kept" in call(f"{REPLAY} --min-snr 10 --max-cfo 1k --max-evm -20 --frames 40")
    assert "--max-cfo" in call(f"{REPLAY} --max-cfo 100 --frames 40 --summary a.json", status=1)
    assert json.loads(Path("a.json").read_text())["broken_limits"] == ["max_cfo_hz"]
    frames = mimo_cfo.read_frames("in.cf32", sample_rate_hz=1e6, n_rx=2, max_cfo_hz=100)
    assert len(list(frames)) == 40 and frames.summary()["broken_limits"] == ["lock", "max_cfo_hz"]
    assert [e.event for e in frames.events] == ["started", "locked", "limit", "lock_lost", "ended"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--log-interval 1", "needs --log"),
        ("--log a.csv --log-interval 1ms", "4 frame periods"),
        ("--capture-limit 1G", "needs --capture"),
        ("--capture c --capture-limit 10k", "to hold a few frames"),
        ("--capture in.cf32", "Cannot make the folder"),
        ("--on-event no-such-program", "missing or not executable"),
        ("--reconnect", "needs a radio"),
        ("--metrics 70000", "a port from 1 to 65535"),
        ("--channels e.npy --events e.txt", "must end in .jsonl"),
    ],
)
def test_a_wrong_flag_is_named_and_an_old_events_file_stays(call, flags, words):
    play(("good", 2))
    Path("e.jsonl").write_text("old")
    assert words in " ".join(call(f"{REPLAY} --events e.jsonl --force {flags}", status=2).split())
    assert Path("e.jsonl").read_text() == "old"


def test_the_program_hears_each_event_and_no_shell_reads_its_arguments(call):
    play(("good", 20))
    Path("hear.py").write_text("import sys; open(sys.argv[1], 'a').write(sys.stdin.read())")
    call(f"{REPLAY} --events e.jsonl --on-event \"{sys.executable} hear.py '$HOME;x'\"")
    assert Path("$HOME;x").read_text() == Path("e.jsonl").read_text()
    assert told() == ["started", "locked", "ended"]


def test_a_program_that_hangs_or_fails_is_a_warning(call, monkeypatch):
    monkeypatch.setattr(program, "TIME_LIMIT_S", 0.1)
    play(("good", 20))
    assert "took over 0.1 s" in call(f"{REPLAY} --on-event 'sleep 600'")
    assert call(f"{REPLAY} --on-event false").count("ended with status 1") == 1


def test_each_capture_is_annotated_and_replays_to_its_finding(call):
    play(("good", 128), ("clipping", 128), ("good", 128), ("off", 128))
    call(f"{REPLAY} --events e.jsonl --capture c")
    first, second = sorted(Path("c").glob("*.sigmf-meta"))
    assert "finding-clipping" in first.name and "lock_lost" in second.name
    stored = sigmf.sigmffile.fromfile(str(second))
    stored.validate()
    note = stored.get_annotations()[0]
    assert (note["core:label"], note["core:sample_start"]) == ("lock_lost", 32 * PERIOD)
    assert note["mimo_cfo:event"] in records(Path("e.jsonl"))
    assert stored.sample_count == 64 * PERIOD
    replays = [mimo_cfo.read_frames(path) for path in (first, second)]
    assert [len(list(frames)) for frames in replays] == [64, 32]
    assert replays[0].summary()["findings"][0]["cause"] == "clipping"
    assert replays[1].summary()["lock_lost"]["cause"] == "no_signal"


def test_the_captures_keep_to_their_limit_and_the_first_stay(call):
    play(*[("good", 24), ("off", 16)] * 4)
    flags = f"{REPLAY} --events e.jsonl --force --capture c --capture-limit 6M"
    assert "has reached its --capture-limit" in call(flags)
    files = {path: path.read_bytes() for path in Path("c").iterdir()}
    assert told().count("lock_lost") == 4 and 3e6 < sum(map(len, files.values())) < 6e6
    (meta,) = Path("c").glob("0001-*meta")
    assert json.loads(files[meta])["annotations"][0]["mimo_cfo:event"]["time_s"] == 24 * PERIOD_S
    call(flags)
    assert {path: path.read_bytes() for path in Path("c").iterdir()} == files


def test_a_full_disk_ends_the_captures_and_not_the_watch(call, monkeypatch):
    play(("good", 40), ("off", 40), ("good", 20))
    with disk_full_at(1_000_000):
        assert "The captures end here" in call(f"{REPLAY} --events e.jsonl --capture c")
    assert told()[-1] == "ended" and not list(Path("c").iterdir())
    disk = SimpleNamespace(free=50e6, total=1e12)
    monkeypatch.setattr(capture.shutil, "disk_usage", lambda _: disk)
    assert "nearly full" in call(f"{REPLAY} --capture c")


@pytest.fixture
def watch(soapy_driver, tmp_path, monkeypatch):
    """Start a watch on the test driver, cabled to itself. It is absent while `out` exists."""
    monkeypatch.chdir(tmp_path)
    started = []

    def begin(*flags, **driver):
        usual = {"log": tmp_path / "driver", "absent_while": tmp_path / "out", "buffer_ms": 2000}
        device = device_args(**usual, noise_dbfs=-60, **driver)
        common = "--no-gui", "--sample-rate", "500k", "--events", "e.jsonl"
        started.append(start("rx", "--device", device, *common, *flags))
        wait_until(lambda: "started" in told(), 90)
        return started[-1]

    yield begin
    for process in started:
        process.kill()
        process.communicate()


def end(process):
    process.send_signal(signal.SIGTERM)
    printed = "".join(process.communicate(timeout=20))
    assert "Traceback" not in printed
    return process.returncode, printed


def test_the_same_radio_sends_again_in_the_same_files_but_not_after_a_stop(watch):
    flags = "--transmit", "--tx-gain", 3, "--inject-cfo", 700, "--log", "a.csv", "--reconnect"
    process = watch(*flags, unplug_at=600_000, true_serial="A1")
    wait_until(lambda: told().count("locked") == 2, 60)
    Path("out").touch()
    wait_until(lambda: told().count("radio_lost") == 2, 60)
    process.send_signal(signal.SIGTERM)
    Path("out").unlink()
    assert end(process)[0] == 1
    lost = ["lock_lost", "radio_lost"]
    assert [name for name in told() if not name.startswith("finding")] == [
        *("started", "locked", *lost, "reconnected", "changed", "locked", *lost, "ended")
    ]
    assert [burst["gain_db"] for burst in read_events(Path("driver"), "burst")] == [3, 3]
    frames = [frame for frame in mimo_cfo.read_log("a.csv") if not frame.damaged]
    assert [frame.cfo_hz for frame in frames] == pytest.approx([700] * len(frames), abs=1)
    assert (
        frames[-1].time_s
        > next(e for e in records(Path("e.jsonl")) if e["event"] == "reconnected")["time_s"]
    )


def test_a_radio_with_no_serial_number_comes_back_silent(watch):
    process = watch("--transmit", "--reconnect", unplug_at=400_000)
    wait_until(lambda: told().count("radio_lost") == 2, 60)
    assert "no serial number" in end(process)[1]
    assert len(read_events(Path("driver"), "burst")) == 1


def test_the_duration_ends_the_wait_for_a_radio(watch):
    process = watch("--reconnect", "--duration", 3, unplug_at=300_000)
    Path("out").touch()
    assert "Still waiting" in "".join(process.communicate(timeout=60)) and process.returncode == 1
    assert "reconnected" not in told() and records(Path("e.jsonl"))[-1]["time_s"] >= 3


def fetch(port, path):
    with DIRECT.open(f"http://127.0.0.1:{port}/{path}", timeout=10) as answer:
        return answer.read()


def test_prometheus_scrapes_the_metrics_on_loopback(watch):
    server = shutil.which("prometheus", path=str(Path(sys.executable).parent))
    if not server:
        pytest.skip("needs Prometheus, which scripts/setup --dev unpacks")
    ours = free_port()
    process = watch("--transmit", "--inject-cfo", 700, "--max-cfo", 100, "--metrics", ours)
    wait_until(lambda: "limit" in told(), 60)
    assert f"0100007F:{ours:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
    check = [str(Path(server).with_name("promtool")), "check", "metrics"]
    checked = subprocess.run(check, input=fetch(ours, "metrics"), capture_output=True)
    assert checked.returncode == 0, checked.stderr
    job = {"job_name": "rx", "static_configs": [{"targets": [f"127.0.0.1:{ours}"]}]}
    Path("p.yml").write_text(
        json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
    )
    theirs, found = free_port(), {}
    flags = (
        "--config.file=p.yml",
        "--storage.tsdb.path=db",
        f"--web.listen-address=127.0.0.1:{theirs}",
    )

    def scraped():
        time.sleep(0.3)
        with suppress(urllib.error.URLError, ConnectionError):
            answer = json.loads(fetch(theirs, 'api/v1/query?query={job="rx"}'))["data"]["result"]
            found.update({one["metric"]["__name__"]: float(one["value"][1]) for one in answer})
        return "mimo_cfo_cfo_hertz" in found

    with subprocess.Popen([server, *flags], stderr=subprocess.DEVNULL) as prometheus:
        try:
            wait_until(scraped, 60)
        finally:
            prometheus.kill()
    assert found["mimo_cfo_cfo_hertz"] == pytest.approx(700, abs=1)
    assert found["mimo_cfo_locked"] == found["mimo_cfo_limit_broken"] == 1
    assert found["mimo_cfo_frames_total"] > 4
    assert end(process)[0] == 1


def test_rx_draws_a_log_and_refuses_what_a_log_cannot_do(call):
    log = Path(__file__).parents[1] / "stored/night/log.csv"
    call(f"rx {log} --no-gui --screenshot a.png")
    assert Path("a.png").stat().st_size > 10_000
    assert "mimo-cfo report" in call(f"rx {log} --no-gui", status=2)
    assert "--frames has no meaning" in call(f"rx {log} --frames 3", status=2)
    Path("bad.jsonl").write_text("text\n")
    assert "line 1" in call("rx bad.jsonl --no-gui --screenshot b.png", status=2)
