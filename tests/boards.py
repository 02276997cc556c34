"""Arrays of separate boards, against a NumPy model that shares no code with the emulator.

Run: python tests/boards.py path/to/gcmb
"""

import json
import os
import pathlib
import runpy
import subprocess
import tempfile
import threading
import unittest

import numpy as np
from air import GCMB, RMS, Bench, gaussian

MIX = np.array([[0.9, 0.5 + 0.3j], [0.4j, 0.6 + 0.1j]])
FRAME, CARRIER = 4800, 900  # in samples, and in cycles per sample
CODED = ["link.fec=ldpc-3/4", "link.sample_rate=1M"]


def board(signal, start, ppm, drift_ppm=0.0):
    """One receiver, which starts late and has a crystal of its own. That drifts by `drift_ppm` over the signal."""
    fine = np.fft.ifft(np.fft.ifftshift(np.pad(np.fft.fftshift(np.fft.fft(signal)), 7 * len(signal) // 2))) * 8
    count = np.arange(len(signal))
    behind = 1e-6 * count * (ppm + drift_ppm * count / len(count) / 2)
    place = 8 * (count - behind + start)
    place = place[place < len(fine) - 3]
    whole, x = place.astype(int), place % 1
    lagrange = [-x * (x - 1) * (x - 2) / 6, (x * x - 1) * (x - 2) / 2, -x * (x + 1) * (x - 2) / 2, x * (x * x - 1) / 6]
    heard = sum(weight * fine[whole + tap - 1] for tap, weight in enumerate(lagrange))
    return heard * np.exp(-2j * np.pi * CARRIER * behind[: len(heard)])


def noisy(signal, snr_db, random):
    return signal + gaussian(random, *signal.shape) * RMS * np.sqrt(64 / 52) * 10 ** (-snr_db / 20)


def intact(summary):
    return summary["frames_received"] - summary["frame_errors"]


def figures(summary, end, key):
    return [one[key] for one in summary["boards"] if one["end"] == end]


class Recordings(unittest.TestCase):
    """Each board has recorded a file of its own, as hackrf_transfer does."""

    def setUp(self):
        self.bench = Bench(GCMB, CODED, 100)
        self.addCleanup(self.bench.scratch.cleanup)
        air = np.pad(MIX @ self.bench.sent, ((0, 0), (40_000, 4288)))
        self.streams = [board(air[0], 31_000.3, -24, 0.05), board(air[1], 200.8, 19, -0.04)]

    def hear(self, streams, *settings, snr_db=26):
        paths = [self.bench.folder / f"{index}.cs8" for index in range(len(streams))]
        for index, (stream, path) in enumerate(zip(streams, paths, strict=True)):
            heard = 0.7 * noisy(stream, snr_db, np.random.default_rng(index)) + 0.03j
            heard = heard.real + 1j * (1.04 * heard.imag + 0.05 * heard.real)
            (heard.astype(np.complex64).view("f4") * 127).round().clip(-127, 127).astype("i1").tofile(path)
        settings = [f"player.path={paths[0]},{paths[1]}", "player.format=ci8", "link.sample_rate=1M", *settings]
        sets = [f"--set={setting}" for setting in settings]
        return json.loads(self.bench.call("run", "replay", "--unpaced", "--json", *sets))

    def test_files_of_unequal_lengths_are_aligned_to_their_last_frame(self):
        summary = self.hear(self.streams, "link.alignment=on")
        self.assertEqual((intact(summary), summary["diagnosis"]), (100, None))
        np.testing.assert_allclose(figures(summary, "rx", "clock_offset_ppm"), [-24, 19], atol=1)
        np.testing.assert_allclose(figures(summary, "rx", "delay_samples"), [0, 30_821], atol=3)
        self.assertGreater(summary["snr_db"], 24)
        self.assertRegex(self.hear(self.streams)["diagnosis"], r"antenna 1 is 308\d\d samples behind.*alignment=on")

    def test_frames_after_the_end_of_one_file_are_left_out(self):
        for kept in (0, 40, 40.5, 40.97):
            for short, start in enumerate((31_000, 200)):
                with self.subTest(kept=kept, short=short):
                    streams = list(self.streams)
                    streams[short] = streams[short][: int(40_000 - start + kept * FRAME + 12) if kept else 0]
                    summary = self.hear(streams, "link.alignment=on")
                    self.assertEqual((summary["frames_received"], summary["frame_errors"]), (int(kept), 0))
                    self.assertIsNone(summary["diagnosis"])

    def test_a_board_that_loses_or_repeats_samples_is_realigned(self):
        for lost in (5, 40, 300, 2 * FRAME, 70_000, -3000, -65_536):
            with self.subTest(lost):
                broken = np.concatenate([self.streams[1][:200_000], self.streams[1][200_000 + lost :]])
                summary = self.hear([self.streams[0], broken], "link.alignment=on")
                self.assertGreaterEqual(intact(summary), 100 - max(lost, 0) // FRAME - 3)
                self.assertLessEqual(summary["frame_errors"], 1)
                self.assertEqual(figures(summary, "rx", "realignments")[0], 0)
                self.assertEqual(figures(summary, "rx", "realignments")[1] > 0, lost != 5)

    def test_a_dead_board_and_samples_that_are_no_numbers_hold_nothing_up(self):
        summary = self.hear([self.streams[0], 0 * self.streams[1]], "link.alignment=on")
        self.assertEqual(summary["frames_received"], 100)
        self.assertRegex(summary["diagnosis"], "antenna 1 is dead")
        signal = noisy(np.stack([stream[:480_000] for stream in self.streams]), 30, np.random.default_rng(1))
        signal[0, 100_000:100_010], signal[1, 300_000] = np.nan, np.inf
        signal.T.astype(np.complex64).tofile(self.bench.folder / "air.sigmf-data")
        sets = [f"--set=player.path={self.bench.folder}/air", "--set=link.alignment=on"]
        self.assertGreater(intact(json.loads(self.bench.call("run", "replay", "--unpaced", "--json", *sets))), 85)


class Transmitters(unittest.TestCase):
    """The loop goes through the pipes, and `second` does to the second transmitter's samples what its board would."""

    def loop(self, second, frames=400):
        folder = pathlib.Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.sent, random = np.zeros((2, (frames + 1000) * FRAME), np.complex64), np.random.default_rng(3)

        def relay():
            with open(folder / "tx", "rb") as tx, open(folder / "rx", "wb") as rx:
                done = 0
                while (piece := np.frombuffer(tx.read(16 * FRAME), np.complex64).reshape(-1, 2).T).size:
                    time = np.arange(done, done := done + piece.shape[1])
                    self.sent[:, time] = piece
                    heard = noisy(MIX @ np.stack([piece[0], second(self.sent[1], time)]), 27, random)
                    rx.write(heard.T.astype(np.complex64).tobytes())
                    rx.flush()

        for name in ("tx", "rx"):
            os.mkfifo(folder / name)
        threading.Thread(target=relay, daemon=True).start()
        settings = [*CODED, "recorder.path=tx", "player.path=rx", "link.alignment=on", "feedback.timeout_frames=400"]
        command = [GCMB, "run", "pipe", "--unpaced", "--json", f"--frames={frames}", *(f"--set={s}" for s in settings)]
        return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)

    def test_a_board_that_runs_dry_is_corrected_and_its_new_phase_is_sounded(self):
        for gap in (5000, 2 * FRAME, 16_384, 70_000):
            with self.subTest(gap):

                def second(sent, time, gap=gap):
                    is_after = time > 900_000
                    late = 3210 + gap * is_after
                    return sent[time - late] * np.where(is_after, 1j * (time > 900_000 + gap), time >= late)

                summary = self.loop(second)
                self.assertEqual(figures(summary, "tx", "realignments"), [0, 2])
                np.testing.assert_allclose(figures(summary, "tx", "delay_samples"), [0, 3210 + gap], atol=1)
                self.assertGreater(intact(summary), 330)
                # Frames that are garbled or lack an antenna are lost. Only one at either end of the gap can be wrong.
                self.assertLessEqual(summary["frame_errors"], 2)
                # The eight frames that were precoded before the beacons still have the old phase.
                self.assertGreater(summary["beam_match"], 0.97)

    def test_a_board_that_stays_silent_is_waited_for_only_as_long_as_a_skew_can_last(self):
        summary = self.loop(lambda sent, time: sent[time] * (time < 400_000), 500)
        self.assertEqual(summary["counters"]["frames_with_a_silent_antenna"], 1_200_000 // FRAME)
        self.assertGreater(summary["frames_received"], 240)

    def test_transmitters_on_separate_clocks_are_named_with_the_cure(self):
        for hertz in (30, 250, 2500, -18_000):
            with self.subTest(hertz):

                def second(sent, time, hertz=hertz):
                    return sent[time - 777] * np.exp(2e-6j * np.pi * hertz * time)

                self.assertRegex(self.loop(second, 250)["diagnosis"], "transmitters do not share a clock.*hackrf_clock")

    def test_a_beacon_is_what_the_specification_says(self):
        self.loop(lambda sent, time: sent[time], 10)
        receiver = runpy.run_path(str(pathlib.Path(__file__).parent.parent / "examples/receiver.py"))
        ofdm = receiver["Ofdm"](64, 16)
        for number in range(1, 7):
            antenna = (number + receiver["mix"](number // 2, 0) % 2) % 2
            slot = self.sent[:, number * FRAME :][:, :FRAME]
            self.assertFalse(slot[1 - antenna].any() or slot[antenna, 640:].any())
            self.assertAlmostEqual(np.mean(abs(slot[antenna, :160]) ** 2) / RMS**2, 2, places=3)
            symbols = np.fft.fft(slot[antenna, 160:640].reshape(6, 80)[:, 16:])
            fields = receiver["decode_header"](ofdm, symbols.T[ofdm.carriers, None, :])
            self.assertEqual((fields[0], fields[1], fields[5], fields[6]), (0, antenna, number, 0))
            self.assertEqual(fields[7:13], bytes(6))


if __name__ == "__main__":
    unittest.main()
