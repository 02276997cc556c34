"""The live link from Python, with functions of our own in it."""

import os
import pickle
import re
import signal
import subprocess
import sys
import traceback

import gcmb
import numpy as np
import pytest

COUNTS = ["frames_sent", "frames_received", "frames_lost", "frame_errors", "bits", "bit_errors"]
MIX = np.array([[0.8, 0.4j], [0.3 - 0.2j, -0.7j]])


def counts(summary):
    return [summary[key] for key in COUNTS]


def exact(code, y, h, noise_variance, **ratio):
    return code.llrs(y, h, noise_variance, "mmse", **ratio)


def test_a_seed_gives_the_commands_summary(command):
    summary = gcmb.run("loopback", {"link.fec": "ldpc-3/4", "channel.snr_db": np.float32(11)}, frames=100, seed=3)
    expected = command("run --unpaced --set link.fec=ldpc-3/4 --set channel.snr_db=11 --frames 100 --seed 3")
    assert counts(summary) == counts(expected) and summary["bit_errors"] > 0
    assert list(summary) == list(expected) and summary["settings"] == expected["settings"]
    copy = pickle.loads(pickle.dumps(summary))
    assert copy == summary and "100 sent" in copy.text


def test_the_package_has_the_command():
    def status(*arguments):
        return subprocess.run([sys.executable, "-m", "gcmb", *arguments], capture_output=True)

    assert b"5 sent" in status("run", "--frames", "5").stdout and status("run", "--set", "x.y=1").returncode == 2


def test_bad_input_and_failures_have_their_exceptions():
    for arguments, keywords, words in (
        (["lopback"], {}, "loopback"),
        (["loopback", {"channel.snr": 3}], {}, "snr_db"),
        (["loopback", {"snr_db": 3}], {}, "TABLE.KEY"),
        ([], {"frames": -1}, "frames"),
        ([], {"thread": 1}, "threads"),
        ([], {"channel": "tdl-a"}, "function"),
        (["transmit", {"recorder.path": "x"}], {"detector": exact}, "gcmb_decoder"),
    ):
        with pytest.raises(ValueError, match=words):
            gcmb.run(*arguments, **{"frames": 5} | keywords)
    with pytest.raises(RuntimeError, match="/dev/full"):
        gcmb.run("record", {"recorder.path": "/dev/full"}, frames=5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"link.fec": "ldpc-1/2", "channel.snr_db": 9},
        {"link.fec": "3/4", "link.decisions": "hard"},
        {"link.scheme": "adaptive"},
        {"link.scheme": "sm", "link.rx_antennas": 3, "channel.doppler_hz": 900},
        {"link.scheme": "custom", "link.precoder": np.array([[2, 1j], [-1, 2]]), "link.tx_antennas": 4},
    ],
)
def test_a_function_as_the_detector_gives_the_counts_of_the_same_built_in_one(settings):
    settings = {"channel.snr_db": 14} | settings
    own, built_in = (counts(gcmb.run("loopback", settings, frames=30, detector=which)) for which in (exact, "mmse"))
    assert own[:5] == built_in[:5] and own[5] == pytest.approx(built_in[5], 0.01) and own[5] > 0


def test_a_function_as_the_channel_closes_the_loop_and_may_delay():
    random, held = np.random.default_rng(1), [np.zeros((2, 300))]

    def channel(samples):
        line = np.hstack([held[0], MIX @ samples])
        held[0] = line[:, -300:]
        return line[:, :-300] + 0.01 * np.std(samples) * random.standard_normal(samples.shape)

    summary = gcmb.run(frames=60, channel=channel, keep_frames=True)
    assert counts(summary)[:4] == [60, 60, 0, 0] and summary["closed_loop_share"] > 0.9 and not summary["diagnosis"]
    beams = np.linalg.svd(MIX)[2] @ summary.frames[-1].precoder
    assert abs(np.diagonal(beams, 0, 1, 2)).min() > 0.99


def test_the_emulator_as_a_function_is_the_links_own():
    settings = {"model": "tdl-a", "snr_db": 18, "doppler_hz": 5, "clock_ppm": 30}
    own = gcmb.run(frames=40, seed=7, channel=gcmb.Channel(seed=7, **settings))
    built_in = gcmb.run("loopback", {f"channel.{key}": value for key, value in settings.items()}, frames=40, seed=7)
    assert own["frames_received"] == 40 and own["bit_errors"] == pytest.approx(built_in["bit_errors"], 0.05)


@pytest.mark.parametrize("place", ["detector", "channel", "on_frame"])
def test_an_exception_comes_out_with_its_traceback(place):
    def my_function(*_):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine") as caught:
        gcmb.run(**{place: my_function})
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "my_function"


@pytest.mark.parametrize(
    ("place", "function", "words"),
    [
        ("detector", lambda code, y, h, n: np.zeros(3), "[3], but must return [1248, 16]"),
        ("detector", lambda code, y, h, n: np.full((len(y), 16), np.nan), "NaN"),
        ("detector", lambda code, y, h, n: code.decode(y, h, n), "must return LLRs"),
        ("detector", lambda code, y, h, n: None, "real numbers"),
        ("channel", lambda samples: samples.T, "[4800, 2], but must return [2, 4800]"),
        ("channel", lambda samples: samples * np.nan, "NaN"),
    ],
)
def test_a_wrong_answer_is_named(place, function, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        gcmb.run(**{place: function})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"link.fec": "ldpc-3/4"},
        {"link.tx_antennas": 4, "link.rx_antennas": 3},
        {"link.scheme": "adaptive"},
        {"channel.doppler_hz": 200, "channel.snr_db": 22},
    ],
)
def test_each_frames_arrays_fit_each_other_and_the_counts(settings):
    summary = gcmb.run(
        "loopback", {"channel.snr_db": 15, "link.detector": "mmse"} | settings, frames=20, keep_frames=True
    )
    frames = pickle.loads(pickle.dumps(summary)).frames
    assert [frame.sequence for frame in frames] == list(range(20))
    ber = np.mean([(frame.llrs < 0) != frame.bits for frame in frames])
    assert ber == pytest.approx(summary["ber_before_fec"] or summary["ber"], rel=1e-3, abs=1e-5)
    last = frames[-1]
    assert (last.h[:, 0] != last.h[:, -1]).any() == ("channel.doppler_hz" in settings)
    noise = last.y - last.h @ last.code.encode(last.bits, ratio=last.ratio)
    assert np.mean(abs(noise) ** 2) == pytest.approx(last.noise_variance, 0.4)
    assert np.linalg.norm(last.channel @ last.precoder - last.h[:, 0]) < 0.3 * np.linalg.norm(last.h[:, 0])
    again = last.code.llrs(last.y, last.h, last.noise_variance, "mmse", ratio=last.ratio)
    np.testing.assert_allclose(again, last.llrs, rtol=1e-2, atol=1e-2)


def test_the_bits_of_a_file_are_known_where_the_crc_holds(folder):
    (folder / "in").write_bytes(np.random.default_rng(1).bytes(20_000))
    settings = {"source.path": folder / "in", "sink.path": "out", "channel.snr_db": 45}
    frames = gcmb.run("file", settings, keep_frames=True).frames
    assert len(frames) > 5 and all(np.array_equal(frame.llrs < 0, frame.bits) for frame in frames)


def test_a_running_link_is_watched_and_changed():
    def after(link, frames):
        goal = link.summary()["frames_received"] + frames
        return next(summary for summary in link.watch(0.01) if summary["frames_received"] >= goal)

    with gcmb.start("loopback", {"channel.snr_db": 60, "channel.model": "awgn"}) as link:
        assert after(link, 20)["bit_errors"] == 0 and not link.has_ended
        link.set("link.constellation", "64qam")
        link.set("channel.snr_db", 15)
        summary = after(link, 200)
        assert (
            summary["bit_errors"] > 0
            and summary["constellation"] == "qam64"
            and summary["counters"]["live_changes"] == 2
        )
        for key, value, words in (
            ("link.fft_size", 128, "channel.snr_db, feedback.off, link.constellation"),
            ("channel.snr_db", 1e4, "-200 to 300"),
            ("link.constellation", "hex4", "cannot carry"),
        ):
            with pytest.raises(ValueError, match=words):
                link.set(key, value)
    assert link.has_ended and link.wait()["frames_lost"] == 0


def test_ctrl_c_stops_a_run_or_a_sweep_and_keeps_the_figures():
    def interrupting():
        calls = []

        def channel(samples):
            calls.append(1)
            if len(calls) == 50:
                os.kill(os.getpid(), signal.SIGINT)
            return samples

        return channel

    # A job in the background starts with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt) as caught:
        gcmb.run(channel=interrupting())
    assert caught.value.result["frames_received"] >= 49
    with pytest.raises(KeyboardInterrupt) as caught:
        gcmb.sweep(vary={"feedback.delay_frames": [2, 3]}, channel=interrupting(), frames=10**9)
    assert len(caught.value.result) == 1 and caught.value.result[0]["frames_received"] > 30


def test_python_may_end_while_a_link_runs():
    program = "import gcmb; link = gcmb.start(channel=lambda x: x); next(link.watch(0.05))"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")
