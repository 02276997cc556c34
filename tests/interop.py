"""gcmb with other people's programs: PyPI's sigmf, GNU parallel, iperf 2 and tmux.

Run: python tests/interop.py path/to/gcmb
"""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

import numpy as np
import sigmf

GCMB = str(Path(sys.argv.pop(1)).resolve())
TESTS = Path(__file__).resolve().parent


def gcmb(line):
    return json.loads(subprocess.run([GCMB, *line.split(), "--json"], check=True, stdout=subprocess.PIPE).stdout)


def counts(summary):
    return [summary[key] for key in ("frames_received", "frames_lost", "frame_errors", "bits", "bit_errors")]


def wait_until(condition):
    """The deadline only keeps a broken build from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def free_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def tmux(*words):
    return subprocess.run(["tmux", "-u", "-S", "socket", *words], check=True, capture_output=True).stdout.decode()


def wait_for(*texts):
    wait_until(lambda: all(text in tmux("capture-pane", "-p", "-J") for text in texts))


class Interop(unittest.TestCase):
    def setUp(self):
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))
        self.addCleanup(os.chdir, "/")

    def start(self, command, **options):
        process = self.enterContext(subprocess.Popen(command, text=True, stdout=subprocess.PIPE, **options))
        self.addCleanup(process.kill)
        return process

    def test_sigmf_reads_ours_and_we_read_its(self):
        live = gcmb("run record --unpaced --frames 20 --set recorder.path=ours --set channel.snr_db=20")
        ours = sigmf.fromfile("ours.sigmf-meta")
        ours.validate()
        samples = ours.read_samples().reshape(-1, 2)
        self.assertEqual(ours.get_global_field("core:sample_rate"), 20e6)
        np.testing.assert_array_equal(samples, np.fromfile("ours.sigmf-data", "<c8").reshape(-1, 2))

        def write(name, values):
            np.ascontiguousarray(values, ">c8").tofile(f"{name}.sigmf-data")
            fields = {"core:datatype": "cf32_be", "core:sample_rate": 20e6, "core:num_channels": values.shape[1]}
            recording = sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=fields)
            recording.add_capture(0, metadata={"core:frequency": 2.45e9})
            recording.add_annotation(100, 200, metadata={"core:comment": "a note"})
            recording.tofile(f"{name}.sigmf-meta")
            return recording

        write("both", samples).archive("packed.sigmf")
        write("left", samples[:, :1])
        write("right", samples[:, 1:])
        sigmf.SigMFCollection(["left.sigmf-meta", "right.sigmf-meta"]).tofile("pair.sigmf-collection")
        self.assertGreater(live["bit_errors"], 0)
        for path in ("both.sigmf-meta", "packed.sigmf", "pair.sigmf-collection"):
            self.assertEqual(counts(gcmb(f"run replay --unpaced --set player.path={path}")), counts(live), path)

    def test_shards_under_gnu_parallel(self):
        sweep = "ber --snr 18,24 --min-errors 8000 --max-seconds 1e6 --threads 1 --shard {}/4 --out part-{}.csv"
        command = ["parallel", "--will-cite", "-q", GCMB, *sweep.split(), ":::", *"1234"]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=os.environ | {"PARALLEL_HOME": "."})
        merged = gcmb("merge part-1.csv part-2.csv part-3.csv part-4.csv")
        for row, reference in zip(merged, (2.281e-2, 1.668e-3), strict=True):
            self.assertGreaterEqual(row["wrong_draws"], 8000)
            self.assertAlmostEqual(row["ber"] / reference, 1, delta=0.07)

    def test_iperf_through_the_udp_flowgraph(self):
        near, far = free_port(), free_port()
        server = self.start(f"iperf -s -u -B 127.0.0.1 -p {far} -w 4M".split())
        while "listening" not in server.stdout.readline():
            self.assertIsNone(server.poll())
        settings = f"source.bind={near} sink.peer={far} source.max_delay_s=100 channel.snr_db=15 feedback.loss=0.2"
        link = self.start([GCMB, "run", "udp", "--json", "--log", "log", *(f"--set={s}" for s in settings.split())])
        wait_until(lambda: Path("log").exists() and Path("log").stat().st_size)
        # The link is one-way, so the client hears no report; the server's is read instead.
        client = f"iperf -c 127.0.0.1 -u -B 127.0.0.1 -p {near} -b 10M -n 500K"
        subprocess.run(client.split(), check=True, capture_output=True)
        report = next(line for line in server.stdout if "%" in line)
        link.send_signal(signal.SIGINT)
        counters = json.loads(link.communicate()[0])["counters"]
        lost, total = map(int, re.search(r"(\d+)/ *(\d+) +\(", report).groups())
        self.assertEqual((lost, counters["datagrams_dropped"], counters["datagrams_lost"]), (0, 0, 0), report)
        self.assertGreater(total, 340)

    def monitor(self, line):
        shell = f"NO_COLOR=1 LC_ALL=C.UTF-8 {line.format(shlex.quote(GCMB))}; echo status $?; stty -a | grep -o .icanon"
        tmux("new-session", "-d", "-x", "80", "-y", "24", f"{shell}; sleep 600")
        self.addCleanup(tmux, "kill-server")

    def test_a_source_on_the_terminal_gets_all_keys(self):
        self.monitor("{} run file --set link.sample_rate=1M --set source.path=- --set sink.path=typed")
        wait_for("so far")
        tmux("send-keys", "quiet day", "Enter", "C-d")
        wait_for("status 0")
        self.assertEqual(Path("typed").read_text(), "quiet day\n")

    def test_the_monitor_in_tmux(self):
        self.monitor("{} run --set link.sample_rate=2M")
        wait_for("The link works", "closed", "o ideal", "strong o weak", "Constellation", "fast decode", "SNR 25 dB")
        wait_for("EVM", "Found: Doppler")
        self.assertNotRegex(tmux("capture-pane", "-p", "-e"), r"\x1b\[[0-9;]*38;")
        tmux("send-keys", "-", "D", "c", "f")
        wait_for("SNR 24 dB", "Doppler 10 Hz", "gcmb qam64", "feedback off", " open", "The feedback is switched off")
        tmux("send-keys", "f", "s", "e", "0", "b")
        wait_for("Beams: SNR in dB", "Match: ", "now pcmb qam64 FEC 1/2")
        tmux("send-keys", "r")
        wait_for("Spectrum dBFS", "Waterfall -1.00 MHz", "EVM o noise", "Echoes dB -4.00", "o RX 1", "TX image")
        tmux("send-keys", "?")
        wait_for("Opens and closes this page")
        tmux("send-keys", *["Space"] * 20)
        wait_for("what is wrong and what to try")
        tmux("resize-window", "-x", "50", "-y", "10")
        wait_for("Enlarge")
        tmux("resize-window", "-x", "120", "-y", "40")
        tmux("send-keys", "C-c")
        wait_for("received", "7 live changes", "status 0", " icanon")

    def test_one_key_shows_what_gcmb_gains_and_an_ascii_terminal_gets_ascii(self):
        self.monitor("LC_ALL=C {} run --unpaced --set channel.doppler_hz=20")
        wait_for("v compare")
        tmux("send-keys", "v")
        wait_for("gcmb beats svd", "It equals gc")
        screen = tmux("capture-pane", "-p")
        gain, share = map(float, re.search(r"beats svd ([\d.]+) to 1.* in ([\d.]+) % of its CPU", screen).groups())
        self.assertTrue(gain > 2 and share < 70, screen)
        tmux("send-keys", *"-----")
        wait_until(lambda: "".join(tmux("capture-pane", "-p").splitlines()[12:20]).count("x") == 2)
        for key, words in (("b", "Match"), ("r", "Waterfall"), ("v", "Constellation"), ("?", "Keys")):
            tmux("send-keys", key)
            wait_for(words)
            self.assertTrue(tmux("capture-pane", "-p").isascii())

    def test_the_monitors_keys_on_radios(self):
        radios = Path(GCMB).parent.parent / "tmp/radios"
        subprocess.run([TESTS / "radios/build", radios], check=True)
        air = f"SOAPY_SDR_ROOT={radios}/empty SOAPY_SDR_PLUGIN_PATH={radios}/module.so GCMB_AIR=air"
        air += " GCMB_AIR_SNR_DB=30"
        settings = (
            "link.frequency_hz=915M link.sample_rate=1M tx.gains=2 tx.max_gain_db=4 tx.timeout_s=300 rx.timeout_s=300"
            " rx.backlog_ms=1e9 rx.args=driver=uhd,chatty=1"
        )
        flags = " ".join(f"--set {setting}" for setting in settings.split())
        self.monitor(f"{air} GCMB_BOARDS='B210:1 B210:2' {{}} run usrp {flags}")
        wait_for("closed", "TX 2 of 4 dB", "a auto", "f feedback on")
        gain_db = int(re.search(r"RX (\d+) dB", tmux("capture-pane", "-p"))[1])
        tmux("send-keys", "g", "c", *"+++++")
        wait_for("TX 4 of 4 dB", f"RX {gain_db - 2} dB", "a manual", "is at its limit")
        wait_for("915 MHz  gcmb qam64")
        tmux("send-keys", "v")
        wait_until(lambda: re.search(r"frames \(lost\)( +[1-9]\d+ \(0\)){3}", tmux("capture-pane", "-p")))
        # What the driver prints waits until the screen is given back.
        self.assertNotIn("overrun", tmux("capture-pane", "-p"))
        tmux("send-keys", "q")
        wait_for("[UHD] overrun", "5 live changes", "PGA=4 TX/RX", f"PGA={gain_db - 2} RX2", "status 0")
        self.assertIn("loudest 4.0", Path("air.log").read_text())

    def test_a_run_in_the_background_leaves_the_terminal_alone(self):
        self.monitor("bash -mc '{} run --frames 20 & wait $!'")
        wait_for("20 sent, 20 received", "status 0")

    def test_the_monitor_shows_each_link(self):
        text = subprocess.run([GCMB, "show", "loopback"], check=True, capture_output=True, text=True).stdout
        second = "[other]\ntype='link'\nfec='1/2'\n[s]\ntype='prbs_source'\nlink='other'\n"
        Path("two.toml").write_text(text + second)
        self.monitor("{} run two.toml --set link.sample_rate=1M")
        wait_for("gcmb link  emulated  gcmb qam16 uncoded", "Tab link", "> link ", "  other ")
        tmux("send-keys", "Tab")
        wait_for("gcmb other  gcmb qam16 FEC 1/2")
        tmux("send-keys", "q")
        wait_for("[other]", "status 0")


if __name__ == "__main__":
    unittest.main()
