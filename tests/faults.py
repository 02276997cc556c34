"""Faults of boards, drivers and files, which the receiver must ride out or name rightly. They are made here in NumPy.

Run: python tests/faults.py path/to/gcmb
"""

import json
import unittest

import numpy as np
from air import GCMB, RMS, Bench, filtered, gaussian

FRAMES, LEAD = 60, 320
CODED = ["link.fec=ldpc-3/4"]
SUBBANDS = ["link.layout=subbands", "link.fft_size=128"]


def cable(sent, snr_db=28, offset=0.0023):
    mix = np.array([[0.85, 0.4j], [0.35 - 0.2j, -0.85j]]) if len(sent) == 2 else np.eye(len(sent))
    heard = mix @ np.pad(sent, ((0, 0), (LEAD, 2000)))
    heard *= np.exp(2j * np.pi * offset * np.arange(heard.shape[1]))
    return heard + gaussian(np.random.default_rng(1), *heard.shape) * RMS * np.sqrt(64 / 52) * 10 ** (-snr_db / 20)


def cut(signal, period, lost):
    return signal[:, np.arange(signal.shape[1]) % period >= lost]


def stuffed(signal, period, count, zeros=False):
    """After each `period`, its last samples come again, or as many zeros."""
    pieces = np.split(signal, range(period, signal.shape[1], period), axis=1)
    return np.hstack([np.hstack([piece, piece[:, -count:] * (not zeros)]) for piece in pieces])


def stretched(signal, ratio):
    spectrum, count = np.fft.fft(signal), signal.shape[1]
    bins = np.fft.fftfreq(round(count * ratio), 1 / round(count * ratio)).round().astype(int)
    return np.fft.ifft(spectrum[:, bins] * (abs(bins) < count / 2)) * ratio


def switched(signal, gains, period=10007):
    return signal * np.where(np.arange(signal.shape[1]) // period % 2, np.array(gains)[:, None], 1)


def butterworth(width):
    poles = width / 2 * np.exp(1j * np.pi * (np.arange(5) + 3) / 5)
    return lambda f: np.prod(-poles / (1j * f[:, None] - poles), 1) ** 2


class Faults(unittest.TestCase):
    def send(self, settings, frames=FRAMES):
        self.bench = Bench(GCMB, settings, frames)
        self.addCleanup(self.bench.scratch.cleanup)
        return self.bench.sent

    def replay(self, *settings):
        sets = [f"--set={setting}" for setting in settings]
        summary = json.loads(self.bench.call("run", "replay", "--unpaced", "--json", *sets))
        intact = summary["frames_received"] - summary["frame_errors"]
        return summary | {"intact": intact, "diagnosis": summary["diagnosis"] or ""}

    def hear(self, signal):
        signal.T.astype(np.complex64).tofile(self.bench.folder / "air.sigmf-data")
        return self.replay(f"player.path={self.bench.folder}/air")

    def named(self, cases):
        for name, (signal, words) in cases.items():
            with self.subTest(name):
                self.assertRegex(self.hear(signal)["diagnosis"], words)

    def test_the_first_frames_after_a_silence_without_noise_are_received(self):
        heard = cable(self.send([]), 35)
        for flips in (0, 3, 9, 18):
            silence, random = np.zeros((2, 60_000)), np.random.default_rng(flips)
            silence[random.integers(0, 2, flips), random.integers(0, 20_000, flips)] = 1 / 128
            self.assertEqual(
                self.hear(np.hstack([heard[:, 2000:4500], silence, heard]) + 0.03 - 0.02j)["intact"], FRAMES
            )

    def test_breaks_in_the_stream_are_named_at_either_end(self):
        for layout in ([], SUBBANDS):
            sent = self.send([*CODED, *layout])
            self.named(
                {
                    "lost": (cut(cable(sent), 6000, 1904), "Samples are lost"),
                    "lost at the transmitter": (cable(cut(sent, 30011, 500)), "Samples are lost.* by 50[01] samples"),
                    "a few lost": (cut(cable(sent), 20011, 37), "Samples are lost"),
                    "a few lost from each buffer": (cut(cable(sent), 4096, 24), "Samples are lost"),
                    "repeated": (stuffed(cable(sent), 16384, 2048), "Samples are repeated or paused"),
                    "a buffer again": (stuffed(cable(sent), 32768, 16384), "Samples are repeated or paused"),
                    "paused": (cable(stuffed(sent, 20011, 1500, zeros=True)), "Samples are repeated or paused"),
                }
            )

    def test_a_pause_between_frames_is_no_fault(self):
        heard = self.hear(cable(stuffed(self.send(CODED), 4800, 100, zeros=True)))
        self.assertEqual((heard["intact"], heard["diagnosis"]), (FRAMES, ""))

    def test_a_sample_rate_that_is_off_is_named_with_its_size(self):
        sent = self.send(["link.constellation=qam64"])
        sizes = {1.002: "0.[12]. % more", 0.995: "0.[45]. % fewer", 1.024: "2.[34]. % more", 0.96: "(3.9|4.0). % fewer"}
        sizes |= {0.99: "(0.9|1.0). % fewer", 0.994: "0.[56]. % fewer", 1.005: "0.[45]. % more", 1.01: "1.0. % more"}
        self.named({ratio: (cable(stretched(sent, ratio)), f"rate is off.* {sizes[ratio]}") for ratio in sizes})

    def test_slips_and_gain_steps_are_ridden_out(self):
        for layout in ([], SUBBANDS, ["link.scheme=pcmb", "link.antennas=4"]):
            sent = self.send([*CODED, *layout])
            heard, alike = cable(sent), np.ones(len(sent))
            cases = {
                "one lost": (cut(heard, 10007, 1), "slip_share"),
                "three lost at the transmitter": (cable(cut(sent, 10007, 3)), "slip_share"),
                "two repeated": (stuffed(heard, 10007, 2), "slip_share"),
                "6 dB": (switched(heard, alike / 2), "gain_step_share"),
                "14 dB and a phase": (switched(heard, alike * 0.2j), "gain_step_share"),
                "the last chain": (switched(heard, [*alike[1:], -0.5]), "gain_step_share"),
                "the transmitter": (cable(switched(sent, alike * 1.5)), "gain_step_share"),
            }
            for name, (signal, key) in cases.items():
                with self.subTest(name, layout=layout):
                    summary = self.hear(signal)
                    self.assertGreaterEqual(summary["intact"], 0.95 * FRAMES)
                    self.assertAlmostEqual(summary["impairments"][key], sent.shape[1] / 10007 / FRAMES, delta=0.13)

    def test_without_fec_gain_steps_spoil_few_frames_and_slips_are_named(self):
        heard = cable(self.send([]), 30)
        self.assertGreaterEqual(self.hear(switched(heard, [0.5, 0.5]))["intact"], 0.85 * FRAMES)
        self.named({"slips": (cut(heard, 5003, 2), "Samples slip")})

    def test_a_dropout_spoils_only_its_own_frames_and_is_named_if_it_recurs(self):
        heard = cable(self.send([], 200), 30)
        right = self.hear(heard)
        for first, length, frames in ((100 * 4800, 3 * 4800, 3), (481_000, 9000, 3), (482_000, 700, 1)):
            for antennas in ([1], [0, 1]):
                dropped = heard.copy()
                dropped[antennas, LEAD + first : LEAD + first + length] = 0
                summary = self.hear(dropped)
                self.assertGreaterEqual(summary["intact"], right["intact"] - frames, (first, antennas))
                self.assertAlmostEqual(summary["snr_db"], right["snr_db"], delta=1)
        heard[0, np.arange(heard.shape[1]) % 50021 > 44000] = 0
        self.named({"recurring": (heard, "chain drops out")})

    def test_a_spur_on_a_subcarrier_is_learnt_at_once_and_for_good(self):
        sent = self.send(["link.constellation=qam64"], 600)
        for subcarrier, level_db in ((8, -15), (-16, -25), (13, -5)):
            heard = cable(sent, 36, offset=0)
            heard += RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * subcarrier / 64 * np.arange(heard.shape[1]))
            self.assertGreaterEqual(self.hear(heard)["intact"], 596, subcarrier)

    def test_i_and_q_that_are_not_a_pair_are_named(self):
        for layout in ([], SUBBANDS):
            heard = cable(self.send([*CODED, *layout]))
            late = heard.real + 1j * np.roll(heard.imag, 1, 1)
            self.named(
                {
                    "no Q": (heard.real + 0j, "Q is missing"),
                    "no I": (1j * heard.imag + 0.02, "I is missing"),
                    "copied": (heard.real * (1 + 1j), "Q is a copy of I"),
                    "negated": (heard.real * (1 - 1j), "Q is a copy of I"),
                    "late": (late, "Q is one sample late"),
                    "starts on Q": (heard.imag + 1j * np.roll(heard.real, -1, 1), "Q is one sample early"),
                }
            )
        heard = cable(self.send([]))
        heard[1] = heard[1].real + 1j * np.roll(heard[1].imag, 2)
        self.named({"late on one chain": (heard, "Q is two samples late")})

    def test_a_wrong_format_is_not_called_clipping_nor_the_reverse(self):
        parts = cable(self.send([*CODED, *SUBBANDS]))[0].view(float)
        cases = (
            ((parts * 127).round().astype("i1"), "cu8", "signed and unsigned"),
            ((parts * 127 + 127.5).round().astype("u1"), "ci8", "signed and unsigned"),
            ((parts * 32767).round().astype("<i2"), "ci16_be", "format"),
            ((parts * 32767).round().astype("<i2"), "ci8", "format"),
            ((parts * 127).round().astype("i1"), "ci16_le", "format"),
            (parts.astype("<f4"), "ci16_le", "format"),
            ((parts * 32767).round().astype("<i2"), "cf32_le", "format"),
            ((parts * 500).round().clip(-128, 127).astype("i1"), "ci8", "^Clipping"),
        )
        for values, form, words in cases:
            with self.subTest(written=values.dtype, read=form):
                values.tofile(path := self.bench.folder / "take.bin")
                said = self.replay(f"player.path={path}", f"player.format={form}", "player.channels=1")["diagnosis"]
                self.assertRegex(said, words)
                self.assertEqual("Clipping" in said, "Clipping" in words)

    def test_a_narrow_filter_and_a_channel_of_rank_one_are_named(self):
        for layout, widths in ((SUBBANDS, (0.22, 0.44, 0.6)), ([], (0.44, 0.6))):
            sent = self.send(["link.constellation=qam64", *layout])
            self.named({w: (cable(filtered(sent, butterworth(w))), "filter is too narrow") for w in widths})
        self.named({"combiner": (cable(sent.sum(0) * np.array([[0.7], [0.7]])), "rank one")})

    def test_an_amplifier_is_blamed_only_for_its_own_distortion(self):
        sent = self.send(["link.constellation=qam64"])
        compressed = sent / (1 + (abs(sent) / (1.5 * RMS)) ** 4) ** 0.25
        blurred = sent * (1 + 0.15 * gaussian(np.random.default_rng(2), *sent.shape))
        blurred.reshape(2, -1, 4800)[..., :160] = sent.reshape(2, -1, 4800)[..., :160]
        self.named({"rapp": (cable(compressed, 40), "amplifier near"), "other": (cable(blurred, 40), "is unknown")})


if __name__ == "__main__":
    unittest.main()
