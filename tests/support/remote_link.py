"""Loop frames back through a real SoapySDRServer, then kill it under a running stream.

Run only in a network namespace of its own:
python -m tests.support.remote_link EVENT_LOG OUTPUT.npy
"""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from mimo_cfo.common.errors import RadioLostError
from mimo_cfo.hw_profiles.loader import resolve_profile
from mimo_cfo.radio.soapy import api
from mimo_cfo.radio.soapy.radio import Radio
from mimo_cfo.transmitter.sender import Sender
from mimo_cfo.transmitter.stream import frame_stream
from mimo_cfo.transmitter.waveform import Waveform

HOST, PORT = "127.0.0.1", 55132
DEVICE = f"remote={HOST}:{PORT},remote:driver=cfotest,mode=b210"
N_FRAMES = 30
BUS_CONFIGURATION = """<busconfig><listen>unix:abstract=test-bus</listen>
<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/></policy>
</busconfig>"""


def wait_for_server() -> None:
    for _ in range(200):
        listening = subprocess.check_output(["ss", "-Hltn", f"sport = :{PORT}"])
        if listening:
            return
        time.sleep(0.05)
    sys.exit("SoapySDRServer did not start")


def run_link(log: str) -> np.ndarray:
    """All that RX hears, up to a while after the last frame."""
    device = f"{DEVICE},paced=0,log={log}"
    profile = resolve_profile("b210", device, sample_rate_hz=2e6, rx_gain_db=38, tx_gain_db=0)
    # The comparison is exact, and a busy computer drops UDP packets even on loopback.
    rx = profile.rx.model_copy(update={"stream_args": {"remote:prot": "tcp"}})
    with Radio(profile.model_copy(update={"rx": rx}), n_rx=2, n_tx=2) as radio:
        assert radio.stream_arguments[api.TX]["remote:prot"] == "tcp"
        source, sender = radio.source(), Sender(radio.sink(), frame_stream(Waveform(), N_FRAMES))
        source.start()
        sender.start()
        blocks, n_silent = [], -np.inf  # Silence counts only after the first frame.
        while not sender.done or n_silent < Waveform().frame_period:
            blocks.append(source.read())
            n_silent = 0 if blocks[-1].samples.any() else n_silent + blocks[-1].samples.shape[1]
    if sender.error or any(block.after_gap for block in blocks):
        sys.exit(f"the stream broke: {sender.error or 'a gap'}")
    return np.hstack([block.samples for block in blocks])


def lose_server(server: subprocess.Popen) -> None:
    api.QUIET_LIMIT_S = 0.5
    with Radio(resolve_profile("b210", DEVICE, sample_rate_hz=1e6), n_rx=2, n_tx=0) as radio:
        radio.source().read()
        server.kill()
        try:
            while radio.source().read():
                pass
        except RadioLostError as error:
            print(error)


def main(log: str, output: str) -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("refusing to start SoapySDRServer where it could reach a network")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # The server needs a D-Bus to run at all. On the system's it would announce itself through
    # Avahi, outside the namespace, so it gets an empty bus of its own.
    bus_file = Path(output).with_name("bus.conf")
    bus_file.write_text(BUS_CONFIGURATION)
    bus_command = ["dbus-daemon", "--config-file", bus_file, "--print-address"]
    bus = subprocess.Popen(bus_command, stdout=subprocess.PIPE, text=True)
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = bus.stdout.readline().strip()
    with bus, subprocess.Popen(["SoapySDRServer", f"--bind={HOST}:{PORT}"]) as server:
        try:
            wait_for_server()
            np.save(output, run_link(log))
            lose_server(server)
        finally:
            server.kill()
            bus.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
