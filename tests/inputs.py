"""Traces as cards and ray tracers give them, and files that are damaged. The clean form of each gives the right value.

Run: python tests/inputs.py path/to/gcmb
"""

import gzip
import hashlib
import io
import json
import lzma
import tarfile
import unittest
import zipfile
from pathlib import Path

import numpy as np
import scipy.io
from files import WIFI, InFolder

WIDE = np.r_[-122:-1, 2:123]


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def room(count, bins=WIFI, rx=2, tx=2, memory=0.999):
    """[count, bins, rx, tx]: five echoes, of which each snapshot keeps so much."""
    taps = gaussian(5, count, 5, rx, tx) * 0.7 ** np.arange(5)[:, None, None]
    for t in range(1, count):
        taps[t] = memory * taps[t - 1] + np.sqrt(1 - memory**2) * taps[t]
    return np.einsum("kp,sprt->skrt", np.exp(-2j * np.pi * np.outer(bins, range(5)) / 90), taps)


class Traces(InFolder):
    def simulate(self, trace, flags=""):
        np.save("h.npy", trace)
        return self.gcmb(f"ber --channel h.npy --snr 20 --min-errors 3000 {flags}")[0]["ber"]

    def test_bins_of_junk_or_noise_are_left_out(self):
        clean, null = room(60), [0, *range(29, 36)]
        right = self.simulate(clean)
        fillings = {
            "large constants": 15 * gaussian(1, 8, 2, 2),
            "small constants": gaussian(1, 8, 2, 2),
            "one constant, scaled with each packet": 3 * gaussian(1, 60, 1, 1, 1),
            "noise at -10 dB": 0.4 * gaussian(1, 60, 8, 2, 2),
            "loud noise": 9 * gaussian(1, 60, 8, 2, 2),
        }
        for name, filling in fillings.items():
            trace = np.zeros((60, 64, 2, 2), complex)
            trace[:, WIFI], trace[:, null] = clean, filling
            for ordered in (trace, np.fft.fftshift(trace, 1)):
                self.assertEqual(self.simulate(ordered), right, name + self.notes)
        # A 20 MHz packet, captured at 80 MHz.
        wide = 0.2 * gaussian(1, 60, 256, 2, 2)
        wide[:, WIFI + 96] = clean
        self.assert_close(self.simulate(wide), right, 1.05)
        self.assertIn("left out 199 bins", self.notes)

    def test_null_bins_that_are_as_smooth_as_the_channel_leave_no_dip(self):
        bins = np.fft.fftfreq(256, 1 / 256)
        trace = room(50, bins)
        trace[:, (abs(bins) <= 1) | (abs(bins) > 122)] *= 0.3
        for order in (trace, np.fft.fftshift(trace, 1)):
            played = []
            for one in (order, room(50, WIDE)):
                np.save("h.npy", one)
                self.gcmb("run --unpaced --frames 20 --save-channel s.npy channel.trace=h.npy link.csi=perfect")
                played.append((abs(np.load("s.npy")) ** 2).mean((0, 2, 3)))
            np.testing.assert_allclose(*played, rtol=0.1)

    def test_receive_antennas_that_change_places_are_put_back(self):
        def emulate(trace):
            np.save("h.npy", trace)
            return self.gcmb("run --unpaced --frames 200 channel.trace=h.npy channel.snr_db=20")["bit_errors"]

        trace, random = room(100, rx=3), np.random.default_rng(1)
        orders = [range(3), *(random.permutation(3) for _ in range(99))]
        self.assertEqual(
            emulate(np.stack([h[:, order] for h, order in zip(trace, orders, strict=True)])), emulate(trace)
        )
        self.assertNotIn("order", self.notes)

    def test_the_rate_is_back_soon_after_a_shadow(self):
        trace = room(1).repeat(200, 0)
        trace[70:100] /= 10
        np.save("h.npy", trace)
        link = "link.rate=auto channel.snr_db=28 feedback.delay_frames=85 feedback.timeout_frames=2000"
        self.gcmb(
            f"run --unpaced --frames 7200 --save-frames f.csv {link} channel.trace=h.npy channel.trace_interval_ms=10"
        )
        rows = np.genfromtxt("f.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
        good = np.where(rows["intact"] == 1, rows["bits"], 0)
        before, after = (good[abs(rows["time_s"] - middle) < 0.25].sum() for middle in (0.45, 1.45))
        self.assertGreater(after, 0.95 * before)

    def test_pilot_bins_of_one_stream_are_filled_in(self):
        clean, pilots = 0.3 * room(30, WIDE) + np.eye(2), np.isin(abs(WIDE), [11, 39, 75, 103])
        right = self.simulate(clean)
        for second in (0, 0.03 * gaussian(2, 30, 8, 2), clean[..., 0][:, pilots]):
            measured = clean.copy()
            measured[..., 1][:, pilots] = second
            self.assert_close(self.simulate(measured), right, 1.03)
            self.assertIn("filled in 8 bins", self.notes)

    def test_a_packet_at_another_gain_is_levelled(self):
        clean = room(200)
        right = self.simulate(clean)
        for packets, gain in (([70], 100), ([0, 199], 10), ([30, 31, 32], 0.01)):
            trace = clean.copy()
            trace[packets] *= gain
            self.assert_close(self.simulate(trace), right, 1.03)
            self.assertIn(f"brought {len(packets)} packets", self.notes)
        clean[150:170] *= 30
        self.simulate(clean)
        self.assertIn("hold most of the power", self.notes)

    def test_real_fades_and_notches_stay(self):
        notch = (1 - np.exp(-2j * np.pi * (WIFI - 9) / 16))[:, None, None] * gaussian(1, 2, 2)
        for trace in (
            gaussian(1, 20_000, 1, 2, 2),
            gaussian(1, 300, 56, 2, 2),
            room(300, memory=0),
            room(1),
            room(100) + 0.3 * gaussian(1, 100, 56, 2, 2),
            notch + 0.02 * gaussian(2, 9, 56, 2, 2),
        ):
            self.simulate(trace)
            self.assertNotRegex(self.notes, "left out|filled|brought|took|most of")

    def test_a_trace_whose_every_bin_is_odd_in_one_chain_is_kept(self):
        trace = room(9)
        trace[:, :28, :, 0], trace[:, 28:, :, 1] = gaussian(1, 2, 9, 28, 2)
        trace[:, :28, :, 1], trace[:, 28:, :, 0] = gaussian(2, 2, 9, 1, 2)
        self.simulate(trace)
        self.assertIn("56 subcarriers", self.notes)

    def test_axes_are_told_by_their_smoothness(self):
        clean = room(56, np.arange(76), tx=32)
        right, small = self.simulate(clean), clean[..., :2]
        sionna = clean.reshape(4, 14, 76, 2, 32).transpose(0, 3, 4, 1, 2)[:, None, :, None]
        for name, trace in {
            "Sionna": sionna,
            "Sionna's ray tracer": sionna[:, 0],
            "axes of length one": small[None, :, :, None, :, :, None],
            "the parts last": np.stack([small.real, small.imag], -1),
            "the parts first": np.stack([small.real, small.imag]),
            "the parts second": np.stack([small.real, small.imag], 1),
        }.items():
            self.assertEqual(self.simulate(trace), right, name + self.notes)
        for count, memory in ((100, 0.999), (100, 0), (4, 0.999)):
            users = room(count, np.arange(64), tx=32, memory=memory)
            self.assertEqual(self.simulate(users.transpose(0, 2, 3, 1)), self.simulate(users), (count, memory))
        self.assertEqual(self.simulate(small[0, :56, :, :, None]), self.simulate(small[:1, :56]))
        # More snapshots than subcarriers, and as many as a card has of those.
        self.simulate(room(64, np.arange(50), memory=0).transpose(1, 0, 2, 3))
        self.assertIn("50 subcarriers and 64 snapshots", self.notes)
        scipy.io.savemat("h.mat", {"h": np.stack([small.real, small.imag], -1)})
        self.assertEqual(self.gcmb("ber --channel h.mat --snr 20 --min-errors 3000")[0]["ber"], right)

    def test_a_doubt_is_asked_about(self):
        users = room(4, np.arange(64), tx=32, memory=0)
        right, parts = self.simulate(users), np.stack([users.real, users.imag], -1)[..., :2, :]
        for trace, axes in (
            (users.transpose(0, 2, 3, 1), "snapshots,rx,tx,subcarriers"),
            (users.reshape(2, 2, 1, 64, 2, 32), "snapshots,snapshots,subcarriers,rx,tx"),
        ):
            np.save("h.npy", trace)
            self.refused("ber --channel h.npy", str(list(trace.shape)), "--trace-axes")
            self.assertEqual(self.simulate(trace, f"--trace-axes {axes}"), right)
        self.assertEqual(self.simulate(parts, "--trace-axes snapshots,subcarriers,rx,tx,parts"), right)
        np.save("h.npy", gaussian(1, 4000, 9, 2, 2, 2).real)
        self.refused("ber --channel h.npy", "imaginary", "parts")
        # An impulse response, whose last two axes are paths and time.
        np.save("h.npy", gaussian(1, 3, 1, 2, 1, 2, 23, 1) * np.ones(14))
        self.refused("ber --channel h.npy", "frequency response")

    def test_a_band_wider_than_the_link_is_named(self):
        gains = np.where(abs(np.r_[-122:0, 1:123]) <= 26, 1, 2)
        np.save("h.npy", gains[None, :, None, None] * np.eye(2) + 0j)
        summary = self.gcmb("run --frames 20 --unpaced channel.trace=h.npy")
        level_db = -10 * np.log10(np.mean(gains**2))
        self.assertIn(f"middle 16.2 MHz of its 76.2 MHz, where the SNR is {level_db:.1f} dB", self.notes)
        self.assertAlmostEqual(summary["snr_db"], 25 + level_db, delta=1)


def flipped(data, place=None):
    damaged = bytearray(data)
    damaged[len(data) // 2 if place is None else place] ^= 0x40
    return damaged


class Damage(InFolder):
    def setUp(self):
        super().setUp()
        self.gcmb("run record --frames 20 --unpaced recorder.path=take")
        with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
            archive.add("take.sigmf-meta")
            archive.add("take.sigmf-data")
        self.tar = packed.getvalue()

    def play(self, name, data, status=0):
        Path(name).write_bytes(data)
        return self.gcmb(f"run replay --unpaced player.path={name}", status)

    def test_an_archive_that_fails_its_checksum_is_refused(self):
        with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
            archive.write("take.sigmf-meta")
            archive.write("take.sigmf-data")
        for ending, data in (
            ("gz", gzip.compress(self.tar, 0)),
            ("xz", lzma.compress(self.tar, preset=0)),
            ("zip", zipped.getvalue()),
        ):
            self.assertEqual(self.play(f"a.sigmf.{ending}", data)["frames_received"], 20)
            self.assertEqual(self.notes, "")
            self.play(f"a.sigmf.{ending}", flipped(data), 2)
            self.assertIn("damaged", self.notes)
        self.play("padded.sigmf.gz", gzip.compress(self.tar) + bytes(512))
        self.assertEqual(self.notes, "")

    def test_an_archive_that_is_cut_plays_with_a_warning(self):
        for ending, data in (
            ("", self.tar),
            (".gz", gzip.compress(self.tar)),
            (".xz", lzma.compress(self.tar, preset=0)),
        ):
            summary = self.play(f"a.sigmf{ending}", data[: len(data) // 1024 * 512])
            self.assertTrue("truncated" in self.notes and 7 <= summary["frames_received"] <= 10, (ending, self.notes))
        self.play("b.sigmf.gz", gzip.compress(self.tar)[:-3])
        self.assertIn("truncated", self.notes)

    def test_sigmf_checksums_are_checked(self):
        data, meta = Path("take.sigmf-data").read_bytes(), json.loads(Path("take.sigmf-meta").read_text())
        meta["global"]["core:sha512"] = hashlib.sha512(data).hexdigest()
        Path("take.sigmf-meta").write_text(text := json.dumps(meta))
        streams = [{"name": "take", "hash": hashlib.sha512(text.encode()).hexdigest()}]
        collection = json.dumps({"collection": {"core:streams": streams}}).encode()
        self.play("all.sigmf-collection", collection)
        self.assertEqual(self.notes, "")
        self.play("take.sigmf-data", flipped(data, 800_000))
        self.assertIn("take.sigmf-data does not match its SHA-512", self.notes)
        Path("take.sigmf-meta").write_text(text + " ")
        self.play("all.sigmf-collection", collection)
        self.assertIn("take.sigmf-meta does not match its SHA-512", self.notes)

    def test_a_trace_that_fails_its_checksum_is_refused(self):
        np.savez("a.npz", room(100))
        np.savez_compressed("b.npz", room(100))
        scipy.io.savemat("c.mat", {"h": room(100)}, do_compression=True)
        for name in ("a.npz", "b.npz", "c.mat"):
            Path(name).write_bytes(flipped(Path(name).read_bytes()))
            self.refused(f"ber --channel {name}", "damaged")
        scipy.io.savemat("d.mat", {"h": room(9), "more": np.ones(99)})
        Path("d.mat").write_bytes(Path("d.mat").read_bytes()[:-80])
        self.gcmb("ber --channel d.mat --snr 9")
        self.assertIn("truncated", self.notes)

    def test_derived_reports_that_do_not_fit_are_named(self):
        plain = "link.corrections=off feedback.prediction=off"
        for link, fits in (("channel.doppler_hz=30 channel.snr_db=32", False), (f"{plain} channel.snr_db=20", True)):
            live = self.gcmb(f"run record --frames 400 --unpaced recorder.path=take recorder.overwrite=true {link}")
            meta = json.loads(Path("take.sigmf-meta").read_text())
            del meta["global"]["gcmb:reports"]
            again = self.play("take.sigmf-meta", json.dumps(meta).encode())
            said = "do not fit" in (again["diagnosis"] or "")
            self.assertEqual((again["ber"] < 1.5 * live["ber"], not said), (fits, fits), again["diagnosis"])


if __name__ == "__main__":
    unittest.main()
