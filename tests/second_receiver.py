"""examples/receiver.py, which knows only docs/air-interface.md, against gcmb on the same recordings.

Run: python tests/second_receiver.py path/to/gcmb
"""

import base64
import json
import os
import re
import runpy
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from types import SimpleNamespace

import numpy as np

GCMB = str(Path(sys.argv.pop(1)).resolve())
ROOT = Path(__file__).resolve().parent.parent
RECEIVER = str(ROOT / "examples/receiver.py")
META, DATA = Path("air.sigmf-meta"), Path("air.sigmf-data")
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")


def gcmb(*words):
    command = [GCMB, "run", *words, "--unpaced", "--json"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def record(settings="", frames=10, flowgraph="record"):
    words = [f"--set={setting}" for setting in f"recorder.path=air recorder.overwrite=true {settings}".split()]
    return gcmb(flowgraph, "--seed=1", f"--frames={frames}", *words)


def replay(path):
    return gcmb("replay", f"--set=player.path={path}")


def receive(path=META):
    command = [sys.executable, "-W", "error", RECEIVER, path]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def edit_metadata(change):
    meta = json.loads(META.read_text())
    change(meta)
    META.write_text(json.dumps(meta))


def move_reports_to_a_file(meta):
    Path("air.gcmb-reports").write_bytes(base64.b64decode(meta["global"].pop("gcmb:reports")))
    meta["global"]["gcmb:reports_file"] = "air.gcmb-reports"


class SecondReceiver(unittest.TestCase):
    def setUp(self):
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))
        self.addCleanup(os.chdir, "/")

    def assert_agrees(self, theirs, path=META, factor=1.5):
        ours = receive(path)
        self.assertEqual(ours["skipped"], {})
        self.assertGreater(ours["bits"], 0)
        self.assertEqual((ours["frames_received"], ours["bits"]), (theirs["frames_received"], theirs["bits"]))
        fewer, more = sorted([ours["bit_errors"], theirs["bit_errors"]])
        self.assertLessEqual(more, factor * fewer + 20, f"{ours}, and gcmb has {theirs['bit_errors']} bit errors")
        return ours

    def assert_refused(self, cause, *words, flags=()):
        done = subprocess.run([sys.executable, *flags, RECEIVER, *words], capture_output=True, text=True)
        self.assertEqual((done.returncode, done.stdout, done.stderr.count("\n")), (2, "", 1), done.stderr)
        self.assertIn(cause, done.stderr)

    def test_uncoded_frames_at_25_db(self):
        for settings in [
            "",
            "feedback.loss=1",
            "link.scheme=gc",
            "link.constellation=qam64 feedback.bits=exact",
            "link.constellation=qam256 feedback.loss=0.5 feedback.bits=7,5",
            "feedback.bits=4,2 feedback.grouping=4",
            "channel.clock_ppm=40 source.first_sequence=4294967290",
            "link.fft_size=128 link.cyclic_prefix=32 feedback.bits=6,4 feedback.grouping=2",
            "recorder.format=ci16_le",
        ]:
            with self.subTest(settings):
                ours = self.assert_agrees(record(f"channel.snr_db=25 {settings}"))
                self.assertGreater(ours["bit_errors"], 0)

    def test_arrays_and_single_streams(self):
        for tx, rx, scheme, snr_db in [
            (4, 2, "gcmb", 15),
            (2, 4, "gcmb", 15),
            (3, 2, "gc", 20),
            (5, 3, "gcmb", 12),
            (2, 1, "one-beam", 14),
            (4, 1, "one-beam", 12),
            (1, 2, "one-beam", 12),
            (2, 1, "alamouti", 16),
        ]:
            with self.subTest(f"{scheme} on {tx}x{rx}"):
                array = f"link.tx_antennas={tx} link.rx_antennas={rx}"
                ours = self.assert_agrees(record(f"{array} link.scheme={scheme} channel.snr_db={snr_db}"))
                self.assertLess(0, ours["bit_errors"])
                self.assertLess(ours["bit_errors"], 0.1 * ours["bits"])

    def test_coded_frames_at_25_db(self):
        for settings, has_errors in [
            ("link.fec=1/2 link.constellation=qam4", False),
            ("link.fec=3/4 feedback.loss=1 channel.clock_ppm=-10", False),
            ("link.fec=5/6 link.constellation=qam64", False),
            ("link.fec=2/3 link.constellation=qam256 feedback.loss=1", True),
            ("link.fec=3/4 link.constellation=qam256", True),
        ]:
            with self.subTest(settings):
                # A decoder's errors come in bursts, so their count scatters more.
                ours = self.assert_agrees(record(f"channel.snr_db=25 {settings}", frames=8), factor=2)
                self.assertGreaterEqual(ours["bit_errors"], 1000 * has_errors)

    def test_fresh_feedback_splits_the_search(self):
        ours = self.assert_agrees(record("channel.doppler_hz=0 feedback.delay_frames=2"))
        self.assertGreater(ours["carriers_split"], ours["carriers_searched"])

    def test_a_long_frame_with_a_drifting_clock(self):
        self.assert_agrees(record("link.frame_symbols=1000 channel.clock_ppm=40 channel.doppler_hz=0", frames=2))

    def test_frames_with_feedback_symbols(self):
        flowgraph = subprocess.run([GCMB, "show", "duplex"], check=True, stdout=subprocess.PIPE, text=True).stdout
        flowgraph = flowgraph.replace("edges = [", 'edges = ["channel -> recorder",')
        Path("duplex.toml").write_text(f'{flowgraph}\n[recorder]\ntype = "recorder"\n')
        record(frames=16, flowgraph="duplex.toml")
        ours = self.assert_agrees(replay(META))
        self.assertLess(ours["bits"], ours["frames_received"] * 48 * 52 * 2 * 4)  # feedback took some of the 52 symbols

    def test_a_transmitters_own_samples(self):
        record(frames=3, flowgraph="transmit")
        self.assertEqual(self.assert_agrees(replay(META))["bit_errors"], 0)

    def test_reports_in_a_file_and_no_annotations(self):
        record(frames=6)
        before = receive()
        edit_metadata(move_reports_to_a_file)
        edit_metadata(lambda meta: meta.update(annotations=[]))
        self.assertEqual(receive(), before)

    def test_recordings_of_version_1(self):
        for name in ("open-loop", "open-loop-coded"):
            with self.subTest(name):
                path = ROOT / f"tests/data/v1/{name}.sigmf-meta"
                self.assert_agrees(replay(path), path)
        ours = receive(ROOT / "tests/data/v1/prbs.sigmf-meta")
        self.assertEqual((ours["frames_received"], ours["bits"], ours["bit_errors"]), (2, 3072, 0))
        self.assertEqual(ours["skipped"], {"the CSI report that it followed is not in the recording": 3})

    def test_a_frame_that_is_cut_short_is_reported(self):
        record(frames=3)
        DATA.write_bytes(DATA.read_bytes()[: 16 * 12_000])
        ours = receive()
        self.assertEqual((ours["frames_received"], ours["skipped"]), (2, {"the recording ends within the frame": 1}))

    def test_samples_without_frames(self):
        record(frames=1)
        noise = np.random.default_rng(1).normal(size=40_000)
        for parts in (noise, np.zeros(40_000), np.ones(40_000), np.full(40_000, np.nan)):
            parts.astype("<f4").tofile(DATA)
            self.assertEqual(receive()["frames_received"], 0)

    def test_the_pages_vectors(self):
        page = (ROOT / "docs/air-interface.md").read_text(encoding="utf-8").split("## Test vectors")[1]
        rows = re.findall(r"^\| (.*) \| `(.*)` \|$", page, re.MULTILINE)
        rx = SimpleNamespace(**runpy.run_path(RECEIVER))

        def vector(start):
            return next(value for what, value in rows if what.startswith(start))

        def assert_values(values, start):
            expected = [complex(word.replace("i", "j")) for word in vector(start).split()]
            np.testing.assert_allclose(values, expected, atol=1e-3)

        seed, ofdm = 0x1234 << 32 | 70_000, rx.Ofdm(64, 16)
        self.assertEqual(hex(rx.mix(1, 2)), vector("mix"))
        self.assertEqual(rx.bytes_of(rx.prbs(0, 96)).hex(), vector("PRBS(0)"))
        self.assertEqual(rx.bytes_of(rx.prbs(seed, 96)).hex(), vector("PRBS of its seed"))
        self.assertEqual("".join(map(str, rx.convolve(rx.bits_of(b"\xb1\0")))), vector("the convolutional code"))
        assert_values(rx.precoder(bytes.fromhex(vector("a CSI report")), 48)[5].ravel(), "its V")
        header, with_feedback = bytes.fromhex(vector("the header")), bytes.fromhex(vector("the same with 22"))
        self.assertEqual(rx.parse_header(header), (0, 1, 0, False, 0x1234, 70_000, 0, 0, 4, False))
        self.assertEqual(rx.parse_header(with_feedback), (0, 1, 0, False, 0x1234, 70_000, 0, 22, 4, False))
        assert_values(ofdm.sounding[17, 1], "antenna 1 on carrier 17")
        assert_values(rx.header_as_sent(ofdm, header)[17, 0], "antenna 0 there, m = 2")
        assert_values(rx.precoder(bytes.fromhex(vector("a report of 2 beams")), 48)[5].ravel(), "its 4×2 V")
        assert_values(rx.spreading(4, 48)[5].ravel(), "the spreading")
        assert_values(rx.Ofdm(64, 16, 4).sounding[17, 3, :4], "at Nt = 4, antenna 3 on carrier 17")
        self.assertTrue(rx.parse_header(bytes.fromhex(vector("that header for `one-beam`"))).spreads_one_beam)
        soft = rx.bits_of(bytes.fromhex(vector("the payload"))) - 0.5
        self.assertEqual(rx.bytes_of(rx.decode_payload(soft, 3, seed)).rstrip(b"\0"), b"gcmb")

    def test_links_that_it_does_not_support(self):
        for setting, cause in [
            ("link.scheme=svd", "link.scheme is 'svd'"),
            ("link.scheme=pcmb link.antennas=4", "link.antennas is '4'"),
            ("link.fec=ldpc-1/2", "link.fec is 'ldpc-1/2'"),
            ("recorder.format=ci16_be", "core:datatype is 'ci16_be'"),
        ]:
            with self.subTest(setting):
                record(setting, frames=1)
                self.assert_refused(cause, META)

    def test_bad_input(self):
        self.assert_refused("usage")
        self.assert_refused("No such file", META)
        self.assert_refused("pip install numpy", META, flags=["-I", "-S"])
        for text in (b"\xff\x00", b"[]", b'{"global": {}}'):
            META.write_bytes(text)
            self.assert_refused("not the SigMF metadata", META)
        record(frames=3)
        samples = DATA.read_bytes()
        for length in (len(samples) - 1, 16 * 5000, 0):
            DATA.write_bytes(samples[:length])
            self.assert_refused("air.sigmf-data is truncated", META)
        DATA.unlink()
        self.assert_refused("air.sigmf-data", META)
        edit_metadata(move_reports_to_a_file)
        os.truncate("air.gcmb-reports", 50)
        self.assert_refused("reports are truncated", META)


if __name__ == "__main__":
    unittest.main()
