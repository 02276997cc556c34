"""A user's feedback on the virtual USRPs. Each link has its own process, as SoapySDR reads its environment once."""

import json
import os
import socket
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif("GCMB_COMMAND" not in os.environ, reason="needs the build with radios")

LINK = {"link.frequency_hz": "2.45G", "link.sample_rate": "1.92M", "feedback.timeout_frames": 3000}
TX = {"tx.args": "driver=virtual_usrp,serial=A", "tx.timeout_s": 300}
RX = {"rx.args": "driver=virtual_usrp,serial=B", "rx.timeout_s": 300, "rx.backlog_ms": 1e9}
# It prints its summary once a condition holds, and runs on until its input is closed.
PROGRAM = """
import json, sys, threading
import gcmb
from codecs_for_tests import Exact

class Stuck(Exact):
    def report(self, *arguments):
        threading.Event().wait()

flowgraph, settings, codec, condition = sys.argv[1:]
with gcmb.start(flowgraph, json.loads(settings), feedback=eval(codec)) as link:
    for summary in link.watch(0.05):
        closed = summary["closed_loop_share"] * summary["frames_sent"]
        if eval(condition) or summary["wall_s"] > 300:
            break
    print(json.dumps(summary), flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def start(pytestconfig, folder):
    radios, started = pytestconfig.rootpath / "target/tmp/radios", []
    subprocess.run([pytestconfig.rootpath / "tests/radios/build", radios], check=True)
    environment = os.environ | {
        "SOAPY_SDR_ROOT": str(radios / "empty"),
        "SOAPY_SDR_PLUGIN_PATH": str(radios / "module.so"),
        "GCMB_AIR": str(folder / "air"),
        "GCMB_AIR_SNR_DB": "30",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }

    def start(flowgraph, settings, codec, condition):
        arguments = [sys.executable, "-B", "-c", PROGRAM, flowgraph, json.dumps(LINK | settings), codec, condition]
        started.append(subprocess.Popen(arguments, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE))
        return lambda process=started[-1]: json.loads(process.stdout.readline())

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def ends():
    """The addresses of a transmitter and a receiver. A TCP listener keeps other tests off each port."""
    listeners = []
    for port in range(32_000, 32_700):
        try:
            listeners.append(socket.create_server(("127.0.0.1", port)))
        except OSError:
            continue
        if len(listeners) == 2:
            break
    tx, rx = (f"127.0.0.1:{listener.getsockname()[1]}" for listener in listeners)
    yield TX | {"reports.bind": tx, "reports.peer": rx}, RX | {"reports.bind": rx, "reports.peer": tx}
    for listener in listeners:
        listener.close()


def test_the_loop_closes_in_one_process(start):
    summary = start("usrp", TX | RX, "Exact()", "closed > 300")()
    assert summary["beam_match"] > 0.95 and summary["ber"] < 1e-4 and summary["feedback_bit_s"] > 0


def test_the_loop_closes_over_udp(start, ends):
    heard = start("usrp-rx", ends[1], "Exact()", "closed > 300")
    sent = start("usrp-tx", ends[0], "Exact()", "closed > 300")
    summary = heard()
    assert summary["beam_match"] > 0.95 and summary["ber"] < 1e-4 and sent()["counters"]["reports_accepted"] > 0


def test_unlike_feedback_at_the_two_ends_is_named(start, ends):
    start("usrp-rx", ends[1], "Exact()", "True")
    summary = start("usrp-tx", ends[0], "None", "'reports_of_another_codec' in summary['counters']")()
    assert "Give both ends the same feedback" in summary["diagnosis"] and summary["closed_loop_share"] == 0


def test_a_codec_that_never_returns_does_not_hold_up_the_radio(start):
    summary = start("usrp", TX | RX, "Stuck()", "summary['frames_received'] > 500")()
    assert summary["counters"]["frames_skipped_by_slow_feedback"] > 400 and summary["overflows"] == 0
    assert "Stuck is slower than the frames come" in summary["diagnosis"]
