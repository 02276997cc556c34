"""The oversampled signal's spectrum, and what its filters cost, measured in NumPy.

Run: python tests/oversampling.py path/to/gcmb
"""

import json
import pathlib
import subprocess
import sys
import tempfile
import unittest

import numpy as np

GCMB = str(pathlib.Path(sys.argv.pop(1)).resolve())
# IEEE 802.11's mask, with its offsets over the sample rate.
MASK = ([0.45, 0.55, 1.0, 1.5], [0, -20, -28, -40])
# TDL-A of 3GPP TR 38.901: delays over the delay spread, and powers in dB.
DELAYS = """0 .3819 .4025 .5868 .461 .5375 .6708 .575 .7618 1.5375 1.8978 2.2242 2.1718 2.4942 2.5119 3.0582 4.081
4.4579 4.5695 4.7966 5.0066 5.3043 9.6586"""
POWERS = """-13.4 0 -2.2 -4 -6 -8.2 -9.9 -10.5 -7.5 -15.9 -6.6 -16.7 -12.4 -15.2 -10.8 -11.3 -12.7 -16.2 -18.3 -18.9
-16.6 -19.9 -29.7"""


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def faded(signal, factor, frames):
    """Each frame meets a draw of TDL-A with a delay spread of one sample, and the same one for any `factor`."""
    delays, powers = np.array(DELAYS.split(), float), 10 ** (np.array(POWERS.split(), float) / 10)
    length, margin = 4800 * factor, 160 * factor
    padded, heard = np.pad(signal, ((0, 0), (margin, margin))), np.zeros((2, signal.shape[1] + 2 * margin), complex)
    rays = np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(length + 2 * margin) * factor))
    for frame, gains in enumerate(gaussian(1, frames, 2, 2, len(delays)) * np.sqrt(powers / powers.sum())):
        piece = np.fft.fft(padded[:, frame * length :][:, : length + 2 * margin])
        # The draws meet a few samples into a preamble.
        kept = slice(margin + 20 * factor, margin + length + 20 * factor)
        heard[:, frame * length :][:, kept] = np.fft.ifft(((gains @ rays) * piece).sum(1))[:, kept]
    return heard


def noise(count, factor, snr_db):
    """White over the whole band."""
    spectrum = gaussian(3, 2, count * factor)
    own = np.fft.fftfreq(count, 1 / count).round().astype(int)
    spectrum[:, own] = gaussian(2, 2, count)
    return np.fft.ifft(spectrum) * factor * np.sqrt(count * 2 * 0.04 * 64 / 52 / 10 ** (snr_db / 10))


class Oversampling(unittest.TestCase):
    def setUp(self):
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.folder = pathlib.Path(scratch.name)

    def gcmb(self, graph, settings, *flags):
        sets = [f"--set={setting}" for setting in settings.split()]
        line = [GCMB, "run", graph, "--unpaced", "--json", *sets, *flags]
        return json.loads(subprocess.run(line, cwd=self.folder, capture_output=True, text=True, check=True).stdout)

    def record(self, settings, frames, graph="transmit"):
        live = self.gcmb(graph, f"recorder.path=air recorder.overwrite=true {settings}", f"--frames={frames}")
        meta = json.loads((self.folder / "air.sigmf-meta").read_text())
        samples = np.fromfile(self.folder / "air.sigmf-data", np.complex64)
        return samples.reshape(-1, meta["global"]["core:num_channels"]).T, meta, live

    def test_the_signal_meets_the_mask_and_is_45_db_down_beyond_it(self):
        for settings in ("", "link.layout=subbands link.fft_size=128", "link.scheme=pcmb link.antennas=4"):
            for factor in (2, 3, 4, 8):
                signal = self.record(f"{settings} recorder.oversampling={factor}", 50)[0]
                # A resolution of 1/200 of the link's rate is the standard's 100 kHz.
                size = 200 * factor
                pieces = signal[:, : signal.shape[1] // size * size].reshape(-1, size) * np.blackman(size)
                density, offsets = (abs(np.fft.fft(pieces)) ** 2).mean(0), abs(np.fft.fftfreq(size) * factor)
                level_db = 10 * np.log10(density / density[offsets < 0.4].mean())
                self.assertLess((level_db - np.interp(offsets, *MASK))[offsets > 0.45].max(), 0, (settings, factor))
                self.assertLess(level_db[offsets >= 0.6].max(), -60, (settings, factor))

    def test_every_fourth_sample_is_the_links_own_and_the_metadata_follows(self):
        (plain, about, _), (fast, meta, _) = self.record("", 5), self.record("recorder.oversampling=4", 5)
        np.testing.assert_allclose(fast[:, ::4], plain, atol=1e-6)
        self.assertEqual(meta["global"]["core:sample_rate"], 80e6)
        for key in ("core:sample_start", "core:sample_count"):
            self.assertEqual([one[key] for one in meta["annotations"]], [4 * one[key] for one in about["annotations"]])

    def test_a_closed_loop_replays_from_an_oversampled_recording(self):
        live = self.record("recorder.oversampling=3 channel.snr_db=20", 200, "record")[2]
        again = self.gcmb("replay", "player.path=air")
        self.assertEqual((again["frames_received"], again["sample_rate"]), (200, 20e6))
        self.assertAlmostEqual(again["ber"] / live["ber"], 1, delta=0.05)

    def test_both_filters_cost_under_three_tenths_of_a_db(self):
        def ber(factor, snr_db):
            sent = self.record(f"link.constellation=qam64 recorder.oversampling={factor}", 150)[0]
            heard = faded(sent, factor, 150)
            heard += noise(heard.shape[1] // factor, factor, snr_db)
            (heard / 2).T.astype(np.complex64).tofile(self.folder / "air.sigmf-data")
            summary = self.gcmb("replay", "player.path=air")
            self.assertEqual(summary["frames_received"], 150)
            return summary["ber"]

        plain, worse, filtered = ber(1, 30), ber(1, 29.7), ber(4, 30)
        cost_db = 0.3 * np.log(filtered / plain) / np.log(worse / plain)
        print(f"The filters cost {cost_db:.2f} dB at a BER of {plain:.1e}.")
        self.assertLess(cost_db, 0.3)


if __name__ == "__main__":
    unittest.main()
