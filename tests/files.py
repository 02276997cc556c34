"""Files that other programs write, and that they must read: NumPy, SciPy, PyPI's sigmf, and Python's wave, tar and zip.

Run: python tests/files.py path/to/gcmb
"""

import csv
import json
import os
import shutil
import struct
import subprocess
import sys
import tarfile
import tempfile
import time
import unittest
import wave
from pathlib import Path

import numpy as np
import scipy.io
import scipy.signal
import sigmf

GCMB = str(Path(sys.argv.pop(1)).resolve())
ROOT = Path(__file__).resolve().parent.parent
SUBBANDS = "link.layout=subbands link.fft_size=128 link.sample_rate=8M"
WIFI = np.r_[-28:0, 1:29]


def command(line):
    return [GCMB, *(part for word in line.split() for part in (["--set", word] if "=" in word else [word])), "--json"]


class InFolder(unittest.TestCase):
    def setUp(self):
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.enterContext(tempfile.TemporaryDirectory()))

    def gcmb(self, line, status=0, feed=b""):
        done = subprocess.run(command(line), capture_output=True, input=feed, check=False)
        self.notes = done.stderr.decode()
        self.assertEqual(done.returncode, status, self.notes)
        return json.loads(done.stdout) if done.stdout else None

    def refused(self, line, *words):
        self.gcmb(line, status=2)
        self.assertTrue(all(word in self.notes for word in words), self.notes)

    def assert_close(self, ber, right, factor=1.25):
        self.assertTrue(right / factor < ber < right * factor, f"{ber} against {right}. {self.notes}")


def rooms(count, subcarriers=WIFI, turns=0.0):
    """[count, subcarriers, 2, 2]: echoes that fall between the samples, and turn by so much in each snapshot."""
    random = np.random.default_rng(3)
    gains = random.normal(size=(3, 2, 2, 2)) @ [1, 1j] * np.array([1, 0.6, 0.3])[:, None, None]
    taps = gains * np.exp(2j * np.pi * turns * np.arange(count)[:, None, None, None] * random.uniform(-1, 1, (3, 2, 2)))
    return np.einsum("kp,sprt->skrt", np.exp(-2j * np.pi * np.outer(subcarriers, [0, 1.3, 2.4]) / 64), taps)


def as_a_card_gives(trace, subcarriers=WIFI):
    """Each packet has a delay and a phase, and each receive chain a quarter turn, of its own."""
    random, count = np.random.default_rng(1), len(trace)
    turns = random.random((count, 1, 1)) + random.integers(4, size=(count, 1, 2)) / 4
    turns = turns - random.uniform(3, 5, (count, 1, 1)) * subcarriers[:, None] / 64
    return trace * np.exp(2j * np.pi * turns)[..., None]


class Traces(InFolder):
    def emulate(self, trace, settings=""):
        np.save("h.npy", trace)
        return self.gcmb(f"run --frames 300 --unpaced channel.trace=h.npy channel.snr_db=20 {settings}")["ber"]

    def simulate(self, name="h.npy", flags=""):
        return self.gcmb(f"ber --channel {name} --snr 20 --min-errors 500 {flags}")[0]["bit_errors"]

    def test_packets_are_aligned_and_a_coherent_trace_is_left_alone(self):
        clean = rooms(100, turns=0.01)
        right = self.emulate(clean)
        self.assertNotIn("aligned", self.notes)
        rare = clean.copy()
        rare[10::20, :, 0] *= -1
        for trace in (as_a_card_gives(clean), as_a_card_gives(clean).swapaxes(2, 3), rare):
            self.assert_close(self.emulate(trace), right)
            self.assertIn("aligned", self.notes)

    def test_an_intel_5300s_groups_are_found(self):
        groups = np.r_[-28:0:2, -1:28:2, 28]
        right = self.emulate(rooms(100))
        self.assert_close(self.emulate(as_a_card_gives(rooms(100, groups), groups)), right)
        self.assertIn("625 kHz", self.notes)

    def test_padding_and_order_change_nothing(self):
        clean = rooms(40, turns=0.01)
        right, errors = self.emulate(clean), self.simulate()
        noise = np.random.default_rng(2).normal(size=(40, 64, 2, 2)) * 0.01
        variants = {"fft order": np.fft.ifftshift(clean, 1)}
        for name, filling in (("zeros", 0j), ("NaN", np.nan + 0j), ("noise", noise + 0j)):
            padded = np.zeros((40, 64, 2, 2)) + filling
            padded[:, WIFI + 32] = clean
            variants |= {name: padded, f"{name} in fft order": np.fft.ifftshift(padded, 1)}
        wide = np.zeros((50, 114, 3, 3), complex)
        wide[:40, :56, 1:, :2], wide[40:45, :56, 1:, 0], wide[45:48, :, 1:, :2] = clean, 1, 1
        variants |= {"short packets": wide}
        for order in ((0, 2, 3, 1), (1, 0, 2, 3), (2, 3, 1, 0), (2, 0, 3, 1)):
            variants[str(order)] = clean.transpose(order)
        for name, trace in variants.items():
            with self.subTest(name):
                self.assert_close(self.emulate(trace), right, 1.02)
                self.assertEqual(self.simulate(), errors)
                self.assertEqual(sum("the trace" in line for line in self.notes.splitlines()), 1)

    def test_axes_that_cannot_be_told_apart_are_asked_for(self):
        clean = rooms(40, np.r_[-25:0, 1:26], 0.01)
        np.save("h.npy", clean)
        errors = self.simulate()
        np.save("h.npy", clean.transpose(2, 3, 1, 0))
        self.refused("ber --channel h.npy", "[2, 2, 50, 40]", "--trace-axes")
        self.assertEqual(self.simulate(flags="--trace-axes rx,tx,subcarriers,snapshots"), errors)

    def test_npz_and_mat_read_as_npy_does(self):
        trace = np.round(rooms(20, turns=0.1) * 20)
        np.save("h.npy", trace)
        errors, others = self.simulate(), {"time": np.arange(20), "note": "a room"}
        np.savez("a.npz", trace)
        np.savez_compressed("b.npz", raw=2 * trace[:3], csi=trace, **others)
        scipy.io.savemat("c.mat", others | {"about": {"x": 1}, "measured": trace})
        scipy.io.savemat("d.mat", {"a": trace[:3], "b": trace.astype("c8")}, do_compression=True)
        for name in ("a.npz", "b.npz", "c.mat", "d.mat:b"):
            self.assertEqual(self.simulate(name), errors, name)
        self.refused("ber --channel d.mat", "several", "a [3, 56, 2, 2]")
        Path("e.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
        self.refused("ber --channel e.mat", "-v7")
        Path("f.mat").write_bytes(Path("c.mat").read_bytes()[:-100])
        self.refused("ber --channel f.mat", "cut short")

    def test_a_saved_channel_replays_with_no_setting(self):
        for link, replay in (("", ""), (SUBBANDS, SUBBANDS), ("link.sample_rate=5M channel.rx_gains_db=0,-10", "")):
            live = self.gcmb(
                f"run --frames 500 --unpaced --save-channel h.npy channel.snr_db=20 channel.clock_ppm=9 {link}"
            )
            snr_db = json.loads(Path("h.npy").read_bytes().splitlines()[-1])["snr_db"]
            self.assertAlmostEqual(snr_db, live["snr_db"], delta=2 if "gains" in link else 0.1)
            again = self.gcmb(f"run --frames 500 --unpaced channel.trace=h.npy channel.snr_db={snr_db} {replay}")
            self.assert_close(again["ber"], live["ber"], 1.3)
            self.assert_close(self.gcmb(f"ber --channel h.npy --snr {snr_db}")[0]["ber"], live["ber"], 1.5)
        self.assertEqual(len(list(Path().glob("h.npy*"))), 3)


class Saved(InFolder):
    FLAGS = "--save-channel h.npy --save-symbols s.npy --save-frames f.csv"

    def rows(self):
        with open("f.csv") as file:
            return list(csv.DictReader(file))

    def test_the_saved_channel_is_the_one_that_was_played(self):
        np.save("room.npy", rooms(1))
        self.gcmb(f"run --frames 20 --unpaced channel.trace=room.npy channel.snr_db=45 {self.FLAGS}")
        saved, data = np.load("h.npy"), np.isin(abs(WIFI), [7, 20, 27, 28], invert=True)
        self.assertEqual((saved.shape, saved.dtype), ((20, 48, 2, 2), np.complex64))
        ratio = abs(saved[-1]) / np.linalg.norm(saved[-1]) - abs(rooms(1)[0, data]) / np.linalg.norm(rooms(1)[0, data])
        self.assertLess(np.linalg.norm(ratio), 0.03)
        subprocess.run(
            [sys.executable, ROOT / "examples/plot_saved.py", "h.npy", "s.npy", "f.csv", "a.png"], check=True
        )
        self.assertGreater(Path("a.png").stat().st_size, 10_000)

    def test_symbols_lie_on_the_constellation(self):
        schemes = [f"link.scheme={name}" for name in ("gcmb", "gc", "fpmb", "svd", "adaptive", "one-beam")]
        for link in (
            *schemes,
            "link.scheme=pcmb link.antennas=3",
            "link.scheme=pc link.antennas=4",
            "channel.doppler_hz=150",
        ):
            self.gcmb(f"run --frames 30 --unpaced channel.snr_db=50 {link} {self.FLAGS}")
            parts = np.load("s.npy").view("f4") * np.sqrt(10)
            self.assertEqual(2 * len(parts), sum(int(row["bits"]) for row in self.rows()), link)
            self.assertLess(np.quantile(abs(abs(abs(parts) - 2) - 1), 0.9), 0.25, link)

    def test_every_frame_has_a_row_live_and_in_a_replay(self):
        for settings in (
            "channel.snr_db=-30",
            "channel.snr_db=-4 channel.draw_frames=2",
            "channel.snr_db=-4 channel.hold_frames=1",
        ):
            live = self.gcmb(
                f"run record --frames 150 --unpaced recorder.path=a recorder.overwrite=true {settings} {self.FLAGS}"
            )
            rows = self.rows()
            totals = [sum(int(row[key]) for row in rows) for key in ("lost", "bits", "bit_errors")]
            self.assertEqual([len(rows), *totals], [150, live["frames_lost"], live["bits"], live["bit_errors"]])
            self.assertTrue(live["frames_lost"] > 0 and len(np.load("h.npy")) == live["frames_received"])
            times, numbers = (np.array([float(row[key]) for row in rows]) for key in ("time_s", "sequence"))
            self.assertLess(abs(times - numbers * 240e-6).max(), 40e-6)
        self.gcmb(f"run replay --unpaced player.path=a {self.FLAGS}")
        self.assertEqual(*([row for row in both if row["lost"] == "0"] for both in (rows, self.rows())))

    def test_a_killed_run_leaves_readable_files(self):
        with subprocess.Popen(command(f"run --unpaced {self.FLAGS}"), stderr=subprocess.DEVNULL) as process:
            while process.poll() is None and not (Path("f.csv").exists() and Path("f.csv").stat().st_size > 50_000):
                time.sleep(0.01)
            process.kill()
        self.assertTrue(len(np.load("h.npy")) > 0 and len(np.load("s.npy")) > 0 and len(self.rows()) > 500)
        self.gcmb("run --frames 5 --unpaced channel.trace=h.npy")
        self.assertIn("0.240 ms apart", self.notes)


class Recordings(InFolder):
    def record(self, settings="", channels=2):
        """20 frames that all decode, as [sample, antenna]."""
        quiet = "recorder.overwrite=true feedback.loss=1 channel.model=awgn"
        self.gcmb(f"run record --frames 20 --unpaced recorder.path=take {quiet} {settings}")
        return np.fromfile("take.sigmf-data", "<c8").reshape(-1, channels)

    def plays(self, settings, feed=b""):
        summary = self.gcmb(f"run replay --unpaced {settings}", feed=feed)
        self.assertEqual(
            [summary[key] for key in ("frames_received", "frames_lost", "frame_errors")], [20, 0, 0], settings
        )
        return summary

    def write(self, name, samples, rate, about=None, capture=None):
        samples.astype("<c8").tofile(f"{name}.sigmf-data")
        about = {"core:datatype": "cf32_le", "core:num_channels": samples.shape[1], "core:sample_rate": rate} | (
            about or {}
        )
        Path(f"{name}.sigmf-meta").write_text(
            json.dumps({"global": about, "captures": [{"core:sample_start": 0} | (capture or {})]})
        )

    def test_a_gap_counts_though_only_the_capture_after_it_has_an_index(self):
        samples = np.delete(self.record("", 2), np.s_[26_000:27_000], 0)
        self.write("cut", samples, 20e6)
        meta = json.loads(Path("cut.sigmf-meta").read_text())
        meta["captures"].append({"core:sample_start": 26_000, "core:global_index": 27_000})
        Path("cut.sigmf-meta").write_text(json.dumps(meta))
        summary = self.gcmb("run replay --unpaced player.path=cut")
        self.assertEqual([summary[key] for key in ("frames_received", "frames_lost", "frame_errors")], [19, 1, 0])

    def test_wav_files(self):
        parts = self.record(SUBBANDS, 1).view("f4")
        scipy.io.wavfile.write("float.wav", 8_000_000, parts)
        scipy.io.wavfile.write("byte.wav", 8_000_000, np.round(parts * 127 + 128).astype("u1"))
        for width in (2, 3, 4):
            with wave.open(f"{width}.wav", "wb") as file:
                file.setparams((2, width, 8_000_000, 0, "NONE", ""))
                file.writeframes((parts * 2**30).astype("<i4").reshape(-1, 1).view("u1")[:, 4 - width :].tobytes())
        head, data = Path("2.wav").read_bytes()[12:36], Path("2.wav").read_bytes()[44:]
        extra = b"auxi" + struct.pack("<I2H28xI", 37, 2026, 1, 915_000_000) + bytes(2)
        Path("killed.wav").write_bytes(b"RIFF\0\0\0\0WAVE" + head + extra + b"data\0\0\0\0" + data)
        sizes = b"ds64" + struct.pack("<I3QI", 28, 0, len(data), 0, 0)
        Path("long.wav").write_bytes(
            b"RF64\xff\xff\xff\xffWAVE" + sizes + head + b"data\xff\xff\xff\xff" + data + b"LIST\0"
        )
        for name in ("float", "byte", "2", "3", "4", "killed", "long"):
            self.assertEqual(self.plays(f"player.path={name}.wav")["sample_rate"], 8e6)
            self.assertNotIn("warning", self.notes)
        self.gcmb("run replay --unpaced player.path=killed.wav link.frequency_hz=2.45G")
        self.assertIn("1.53 GHz from the recording's centre", self.notes)
        scipy.io.wavfile.write("audio.wav", 48_000, parts[:, 0])
        self.refused("run replay player.path=audio.wav", "baseband")

    def test_raw_files_and_pipes(self):
        one = self.record(SUBBANDS, 1)
        for name in ("gqrx_20260101_120000_915000000_8000000_fc.raw", "one.raw", "one.cf32"):
            one.tofile(name)
        self.assertEqual(self.plays("player.path=gqrx_20260101_120000_915000000_8000000_fc.raw")["sample_rate"], 8e6)
        self.plays("player.path=one.raw player.format=fc32")
        self.plays("player.path=one.cf32")
        self.plays("player.path=- player.format=cf32_le player.channels=1", one.tobytes())
        self.assertIn(
            "player.channels",
            self.gcmb("run replay player.path=- player.format=cf32_le", feed=one.tobytes())["diagnosis"],
        )
        two = self.record()
        for antenna in (0, 1):
            (two[:, antenna].copy().view("f4") * 16000).astype("<i2").tofile(f"rx{antenna}.dat")
        self.plays("player.path=rx0.dat,rx1.dat player.format=sc16")
        self.write("with,comma", two, 20e6)
        self.plays("player.path=with,comma")
        self.refused("run replay player.path=rx0.dat,rx2.dat player.format=sc16", "rx2.dat")

    def test_other_rates_and_frequencies(self):
        samples = self.record()
        for up, down, offset_hz in ((2, 1, 0), (5, 4, 2e6), (384, 125, -17e6), (24, 25, 0), (1, 1, 1.5e6)):
            rate, wide = 20e6 * up / down, scipy.signal.resample_poly(samples, up, down, window=("kaiser", 5))
            wide = wide * np.exp(2j * np.pi * offset_hz / rate * np.arange(len(wide)))[:, None] + 0.1
            self.write("wide", wide, rate, capture={"core:frequency": 915e6 - offset_hz})
            summary = self.plays("player.path=wide link.sample_rate=20M link.frequency_hz=915M")
            self.assertTrue(abs(summary["carrier_offset_hz"]) < 2e3 and summary["snr_db"] > 24, summary)
        self.assertEqual(self.plays("player.path=take link.sample_rate=5M")["sample_rate"], 5e6)

    def test_archives_and_collections(self):
        samples = self.record()
        for ending in ("sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"):
            sigmf.fromfile("take").archive(f"packed.{ending}")
            self.plays(f"player.path=packed.{ending}")
        os.mkdir("both")
        for antenna in (0, 1):
            self.write(f"both/rx{antenna}", samples[:, antenna : antenna + 1], 20e6)
        shutil.make_archive("loose", "gztar", ".", "both")
        self.refused("run replay player.path=loose.tar.gz", "2 recordings")
        Path("both/all.sigmf-collection").write_text(
            json.dumps({"collection": {"core:streams": [{"name": "rx0"}, {"name": "rx1"}]}})
        )
        for kind in ("tar", "gztar", "xztar", "zip"):
            self.plays(f"player.path={shutil.make_archive('both', kind, '.', 'both')}")
        member = tarfile.TarInfo("huge.sigmf-data")
        member.size = 1 << 32
        with tarfile.open("huge.sigmf.gz", "w:gz") as archive:
            archive.fileobj.write(member.tobuf())
        self.refused("run replay player.path=huge.sigmf.gz", "limit")

    def test_indices_count_from_the_offset(self):
        samples = self.record()
        self.write(
            "later", samples, 20e6, {"core:offset": 10**9}, {"core:sample_start": 10**9, "core:header_bytes": 12}
        )
        Path("later.sigmf-data").write_bytes(bytes(12) + samples.tobytes())
        self.plays("player.path=later")
        self.assertNotIn("warning", self.notes)

    def test_each_frame_is_annotated_in_any_format(self):
        for line, delay in (("record channel.model=awgn channel.delay_samples=100", 124), ("transmit", 0)):
            for datatype in ("cf32_le", "cf64_be", "ci16_le", "ci32_be", "cu16_le", "ci8", "cu8"):
                recorder = f"recorder.path=a recorder.overwrite=true recorder.format={datatype}"
                summary = self.gcmb(f"run {line} --frames 20 --unpaced {recorder}")
                self.assertIsNone(summary["diagnosis"])
                self.plays("player.path=a")
                recording = sigmf.fromfile("a")
                recording.validate()
                frames = recording.get_annotations()
                self.assertEqual([frame["gcmb:sequence"] for frame in frames], list(range(20)))
                self.assertTrue(
                    all(0 <= delay + 4800 * k - frame["core:sample_start"] <= 8 for k, frame in enumerate(frames))
                )
                self.assertAlmostEqual(np.std(recording.read_samples()), 0.28 if delay else 0.2, delta=0.015)


if __name__ == "__main__":
    unittest.main()
