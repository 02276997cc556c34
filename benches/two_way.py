"""The two-way link: what feedback costs, ping and TCP between two network namespaces, and restarts on virtual USRPs.

    cargo build --release --features soapy
    sudo python3 benches/two_way.py

It needs what scripts/install-test-tools installs, and takes four minutes. Nothing is sent outside its namespaces.
"""

import json
import math
import re
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

from common import GCMB, VIRTUAL_RADIOS, mega, need, need_radios, run_script, stolen_s, table, with_air

COLUMNS = "pings lost of 1,000", "round trip, ms", "TCP, Mbit/s", "of the goodput", "round trip beside TCP, ms"
LISTEN = """import socket, time
server = socket.create_server(("10.77.0.2", 5001))
print(flush=True)
link, count = server.accept()[0], 0
start = time.monotonic()
while data := link.recv(1 << 16):
    count += len(data)
print(8 * count / (time.monotonic() - start))"""
# 50 MB, or what passes in 30 s.
SEND = """import socket, time
link, end = socket.create_connection(("10.77.0.2", 5001)), time.monotonic() + 30
for _ in range(1000):
    if time.monotonic() < end:
        link.sendall(bytes(50_000))"""


def command(line: str) -> list[str]:
    return [GCMB, "run", "--json", *(f"--set={word}" if "=" in word else word for word in line.split())]


def emulate(line: str) -> dict:
    return json.loads(subprocess.run(command(f"{line} --unpaced"), check=True, capture_output=True).stdout)


def feedback() -> None:
    """The emulators have the names, and so the fades, of those in the one-way runs."""
    rows = []
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as back:
        loopback = subprocess.run([GCMB, "show", "loopback"], check=True, capture_output=True, text=True).stdout
        back.write(loopback.replace("-> channel", "-> back_channel").replace("[channel]", "[back_channel]"))
        back.flush()
        for doppler_hz in (5, 20, 100):
            fading = [f"--frames 12000 {name}.doppler_hz={doppler_hz}" for name in ("channel", "back_channel")]
            links = emulate(f"duplex {fading[0]} back_channel.doppler_hz={doppler_hz}")["links"]
            losses = []
            for link, graph, name, flags in zip(links, ("loopback", back.name), ("", "back_"), fading, strict=True):
                best, worse = (emulate(f"{graph} {flags} {name}channel.snr_db={snr_db}")["ber"] for snr_db in (25, 24))
                losses.append(f"{math.log(link['ber'] / best) / math.log(worse / best):+.2f}")
            shares = (
                ", ".join(f"{link[key]:.1%}" for link in links) for key in ("closed_loop_share", "feedback_air_share")
            )
            rows.append((f"{doppler_hz} Hz", *shares, ", ".join(losses)))
    table(("Doppler", "frames closed-loop", "air time for feedback", "dB behind the one-way link"), *rows)


class Network(ExitStack):
    """Two namespaces, and the processes in them, which all end with it."""

    def __init__(self) -> None:
        super().__init__()
        holders = [self.start(["unshare", "--net", "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE) for _ in "ab"]
        if not all(holder.stdout.readline() for holder in holders):
            sys.exit("This makes network namespaces, so run it with sudo.")
        self.paths = [f"/proc/{holder.pid}/ns/net" for holder in holders]

    def start(self, words: list[str], **options: object) -> subprocess.Popen:
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True} | options
        process = self.enter_context(subprocess.Popen(words, **options))
        self.callback(process.kill)
        return process

    def inside(self, side: int, *words: str) -> subprocess.Popen:
        return self.start(["nsenter", f"--net={self.paths[side]}", *words])

    def wait_for_reply(self, side: int = 0) -> None:
        deadline = time.monotonic() + 20
        while self.inside(side, "ping", "-c1", "-i0.005", "-w1", f"10.77.0.{2 - side}").wait():
            if time.monotonic() > deadline:
                sys.exit("No ping came back: this computer may be too slow for the sample rate.")
            time.sleep(0.005)

    def measure(self) -> tuple[str, str, float, str]:
        """Pings lost, their median time, TCP's bits a second, and the median time of pings beside TCP."""

        def median_ms(output: str) -> str:
            return f"{statistics.median(map(float, re.findall(r'time=([0-9.]+)', output))):.1f}"

        self.wait_for_reply()
        idle = self.inside(0, "ping", "-c1000", "-i0.005", "-W1", "10.77.0.2").communicate()[0]
        listener = self.inside(1, sys.executable, "-c", LISTEN)
        listener.stdout.readline()
        self.inside(0, sys.executable, "-c", SEND)
        pinger = self.inside(0, "ping", "-i0.1", "10.77.0.2")
        rate = float(listener.stdout.readline())
        pinger.send_signal(signal.SIGINT)
        return str(1000 - idle.count("time=")), median_ms(idle), rate, median_ms(pinger.communicate()[0])


def emulated_ip() -> None:
    rows = []
    for rate in ("5M", "10M"):
        flags = f"link.sample_rate={rate} channel.snr_db=20 back_channel.snr_db=20"
        goodput = emulate(f"duplex --seconds 20 link.rate=auto {flags}")["goodput_bit_s"]
        with Network() as network:
            network.start(
                command(f"ip {flags} source.namespace={network.paths[0]} back_source.namespace={network.paths[1]}")
            )
            lost, idle_ms, tcp, busy_ms = network.measure()
        rows.append((f"{rate[:-1]} MS/s", lost, idle_ms, mega(tcp), f"{tcp / goodput:.0%} of {mega(goodput)}", busy_ms))
    table(("`ip` at 20 dB", *COLUMNS), *rows)


def on_radios(flags: str) -> None:
    """The virtual radios go by the wall clock here, so seconds of signal are seconds."""
    need_radios()
    with tempfile.TemporaryDirectory() as folder, Network() as network:
        air = {"BACK_HZ": 2.47e9, "SNR_DB": 20, "LEAK_DB": -30}
        environment = with_air(air) | {"GCMB_BOARDS": "B210:0 B210:1", "GCMB_AIR": f"{folder}/air"}

        def start(side: int, traffic: str = "") -> subprocess.Popen:
            sends, hears = ("2.41G", "2.47G")[:: 1 - 2 * side]
            radio = f"tx.args=driver=uhd,serial={side} tx.frequency_hz={sends} rx.frequency_hz={hears}"
            ip = f"""source.type=tun_source sink.type=tun_sink source.address=10.77.0.{1 + side}
                source.peer=10.77.0.{2 - side} source.namespace={network.paths[side]}"""
            line = f"usrp-duplex link.rate=auto {flags} {radio} {traffic or ip}"
            return network.start([VIRTUAL_RADIOS, *command(line)], env=environment)

        summaries = [json.loads(run.communicate()[0]) for run in [start(side, "--seconds 10") for side in (0, 1)]]
        stations, returns, goodput = [start(0), start(1)], [], summaries[1]["goodput_bit_s"]
        began, stolen_before = time.monotonic(), stolen_s()
        lost, idle_ms, tcp, busy_ms = network.measure()
        stolen = (stolen_s() - stolen_before) / (time.monotonic() - began)
        for side in (0, 1) * 3:
            stations[side].kill()
            stations[side].wait()
            time.sleep(0.5)
            stations[side], restarted = start(side), time.monotonic()
            network.wait_for_reply(1 - side)
            returns.append(time.monotonic() - restarted)
    share = f"{tcp / goodput:.0%} of {mega(goodput)}"
    row = lost, idle_ms, mega(tcp), share, busy_ms, f"{max(returns):.2f}", f"{stolen:.2f}"
    table((*COLUMNS, "from a restart to a reply, s", "cores taken by the host"), row)


def radios() -> None:
    on_radios("")


def radios_with_a_short_lead() -> None:
    on_radios("tx.lead_ms=2 link.sample_rate=8M")


if __name__ == "__main__":
    need(GCMB, "cargo build --release --features soapy")
    need("ping", "sudo apt-get install iputils-ping")
    run_script(__doc__, feedback, emulated_ip, radios, radios_with_a_short_lead)
