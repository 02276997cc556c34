"""A user's feedback in the emulated link."""

import re

import gcmb
import numpy as np
import pytest
from codecs_for_tests import Differential, Exact, Selection, beams

FADING = {"channel.doppler_hz": 20, "feedback.bits": "exact"}


def counts(summary):
    return [summary[key] for key in ("frames_received", "frame_errors", "bits", "bit_errors")]


@pytest.mark.parametrize("codec", [Exact(), Differential()])
@pytest.mark.parametrize(("snr_db", "fec"), [(22, "none"), (15, "ldpc-3/4")])
def test_an_exact_codec_is_within_0_4_db_of_the_built_in_one(codec, snr_db, fec):
    own = gcmb.run("loopback", FADING | {"channel.snr_db": snr_db, "link.fec": fec}, frames=1500, feedback=codec)
    weaker = gcmb.run("loopback", FADING | {"channel.snr_db": snr_db - 0.4, "link.fec": fec}, frames=1500)
    key = "ber" if fec == "none" else "frame_errors"
    assert 0 < own[key] < weaker[key] and own["frames_lost"] == 0 and own["beam_match"] > 0.97


def test_the_weakest_beams_are_far_worse_and_a_louder_precoder_changes_nothing():
    def run(codec):
        return gcmb.run("loopback", {"link.tx_antennas": 4, "channel.snr_db": 15}, frames=200, feedback=codec)

    best, weakest = run(Exact()), run(Exact(slice(2, 4)))
    assert weakest["ber"] > 20 * best["ber"] > 0 and weakest["beam_match"] < 0.05 and "useless" in weakest["diagnosis"]
    for scale in (10, 1e-200):
        assert run(Exact(scale=scale))["bit_errors"] == pytest.approx(best["bit_errors"], rel=0.002)


@pytest.mark.parametrize("scheme", ["gcmb", "svd", "one-beam"])
def test_any_precoder_is_sent_at_the_links_power(scheme):
    class Uneven(Exact):
        def precoder(self, report, time_s):
            return super().precoder(report, time_s) * [1, 0.3] * np.linspace(0.5, 7, 48)[:, None, None]

    def payload_power(codec):
        frames = []
        channel = gcmb.Channel(snr_db=45)
        summary = gcmb.run(
            "loopback",
            {"link.scheme": scheme, "link.constellation": "qam4"},
            frames=60,
            feedback=codec,
            channel=lambda samples: frames.append(samples[:, 12 * 80 :].copy()) or channel(samples)[:, :4800],
        )
        assert summary["closed_loop_share"] > 0.9 and summary["ber"] < 1e-3
        return np.mean(abs(np.array(frames[10:60])) ** 2)

    assert payload_power(Uneven()) == pytest.approx(payload_power(None), rel=0.01)


def test_the_training_is_on_the_air_as_the_specification_says():
    def scramble(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    class Fixed(Exact):
        def precoder(self, report, time_s):
            return np.broadcast_to(v, (48, 2, 2))

    v, sent = np.array([[1, 2j], [-2j, -1]]) / np.sqrt(5), []
    gcmb.run(frames=9, feedback=Fixed(), channel=lambda samples: sent.append(samples.copy()) or samples)
    carriers = [k for k in range(-26, 27) if abs(k) not in (0, 7, 20)]
    symbols = np.fft.fft(sent[8].reshape(2, 60, 80)[:, 8:12, 16:])[..., carriers] * np.sqrt(52) / 0.2 / 64
    quarters = [[scramble((scramble(t + 0x9E3779B97F4A7C15) + c) % 2**64) % 4 for c in range(48)] for t in range(4)]
    streams = np.exp(2j * np.pi * (np.array(quarters) / 4 + np.outer(range(2), range(4))[..., None] / 2))
    expected = np.einsum("as,stc->atc", v, streams)
    np.testing.assert_allclose(
        symbols / np.sqrt(np.mean(abs(symbols) ** 2) / np.mean(abs(expected) ** 2)), expected, atol=1e-4
    )
    assert np.mean(abs(symbols) ** 2) == pytest.approx(1, rel=0.05)


def test_water_filling_keeps_the_match_and_the_automatic_rate():
    class WaterFilling:
        def report(self, h, noise_variance, time_s):
            floors = noise_variance / np.linalg.svd(h, compute_uv=False) ** 2
            level = min(np.geomspace(1, 4, 40), key=lambda level: abs(np.maximum(level - floors, 0).mean() - 1))
            return (beams(h)[..., :2] * np.maximum(level - floors, 0)[:, None] ** 0.5).astype(np.complex64).tobytes()

        def precoder(self, report, time_s):
            return np.frombuffer(report, np.complex64).reshape(48, -1, 2)

    for tx in (2, 4):
        settings = {"link.rate": "auto", "channel.snr_db": 12, "link.tx_antennas": tx, "feedback.training": 2}
        own, ours = (gcmb.run("loopback", settings, frames=500, feedback=codec) for codec in (WaterFilling(), None))
        assert own["beam_match"] > 0.93 and own["frame_errors"] < 75
        assert own["goodput_bit_s"] > 0.9 * ours["goodput_bit_s"]


def test_reports_travel_with_the_delay_and_the_loss_and_are_counted_to_the_bit():
    log = {"report": [], "precoder": []}

    class Logged(Selection):
        def report(self, h, noise_variance, time_s):
            number = round(time_s / 240e-6)
            log["report"].append((id(self), h, noise_variance))
            return None if number % 2 else np.append(super().report(h, 0, 0), number >> np.arange(10) & 1)

        def precoder(self, report, time_s):
            log["precoder"].append((id(self), time_s / 240e-6 - report[47:] @ 2 ** np.arange(10)))
            return super().precoder(report[:47], time_s)

    settings = {"feedback.delay_frames": 7, "feedback.loss": 0.25, "channel.clock_ppm": 30, "channel.snr_db": 30}
    summary = gcmb.run("loopback", settings, frames=600, feedback=(given := Logged()))
    (receivers, hs, noises), (transmitters, ages) = (zip(*log[end], strict=True) for end in ("report", "precoder"))
    assert len({*receivers, *transmitters, id(given)}) == 3
    assert len(hs) == 600 and 190 < len(ages) < 260 and np.allclose(ages, 7)
    assert summary["feedback_bit_s"] == pytest.approx(300 * 57 / summary["signal_s"])
    assert np.mean(noises) == pytest.approx(2e-3, rel=0.25)
    assert (abs(np.diff(hs, axis=0)) ** 2).mean((1, 2, 3)).max() < 3e-3


def test_a_seed_repeats_and_a_transmitter_that_has_lost_track_is_still_decoded():
    settings = {"feedback.loss": 0.3, "channel.doppler_hz": 20, "channel.snr_db": 40, "link.constellation": "qam4"}
    one, two = (gcmb.run("loopback", settings, frames=300, feedback=Differential(), threads=n) for n in (1, 3))
    assert counts(one) == counts(two) and one["ber"] < 1e-3 and one["beam_match"] < 0.95


def test_the_training_is_not_taken_for_a_late_transmitter():
    link = {"link.scheme": "one-beam", "channel.snr_db": 10, "channel.doppler_hz": 20}
    for seed in range(12):
        assert "out of step" not in str(
            gcmb.run("loopback", link, frames=100, seed=seed, feedback=Selection())["diagnosis"]
        )


def test_a_recording_replays_without_the_codec():
    live = gcmb.run("record", {"recorder.path": "take", "channel.snr_db": 20}, frames=60, feedback=Differential())
    assert counts(gcmb.run("replay", {"player.path": "take"})) == counts(live) and live["bit_errors"] > 0


def test_reports_go_over_the_air_if_they_fit():
    summary = gcmb.run("duplex", {"channel.snr_db": 30}, frames=200, feedback=Selection())
    for link in summary["links"]:
        assert link["closed_loop_share"] > 0.9 and link["frames_lost"] == 0 and link["feedback_air_share"] > 0.05
        assert link["feedback_bit_s"] == pytest.approx(47 * link["frames_sent"] / link["signal_s"], rel=0.02)
    with pytest.raises(ValueError, match=r"1538 bytes does not fit the \d+ bytes that a frame has"):
        gcmb.run("duplex", frames=20, feedback=Exact())


@pytest.mark.parametrize("seed", range(24))
def test_a_precoder_of_ones_own_costs_little_on_any_link(seed):
    def pick(*choices):
        return choices[random.integers(len(choices))]

    random = np.random.default_rng(seed)
    shape, streams = pick(
        ({}, 2),
        ({"link.tx_antennas": 4}, 2),
        ({"link.tx_antennas": 8}, 2),
        ({"link.rx_antennas": 3}, 2),
        ({"link.scheme": "pcmb", "link.antennas": 3}, 3),
        ({"link.scheme": "mrt", "link.tx_antennas": 4, "link.rx_antennas": 1}, 1),
        ({"link.layout": "subbands", "link.fft_size": 128}, 2),
        ({"link.scheme": "adaptive"}, 2),
    )
    settings = shape | {
        "link.fec": pick("none", "ldpc-3/4", "1/2"),
        "channel.snr_db": pick(22, 30, 55),
        "channel.doppler_hz": pick(0, 5, 100),
        "channel.preset": pick("none", "cheap-boards"),
        "feedback.delay_frames": pick(2, 4, 30),
        "feedback.prediction": "off",
    }
    own = gcmb.run("loopback", settings, frames=120, seed=seed, feedback=Exact(slice(streams)))
    ours = gcmb.run("loopback", settings | {"link.scheme": own["scheme"]}, frames=120, seed=seed)
    assert own["frames_lost"] == ours["frames_lost"] and own["closed_loop_share"] > 0.7
    key, chance = ("ber", 2e-4) if settings["link.fec"] == "none" else ("frame_errors", 5)
    assert own[key] <= 2 * ours[key] + chance, settings


@pytest.mark.parametrize(
    ("method", "answer", "words"),
    [
        ("precoder", np.zeros((48, 2, 2)), "all zero"),
        ("precoder", np.full((48, 2, 2), np.nan), "NaN"),
        ("precoder", np.full((48, 2, 2), np.inf), "infinity"),
        ("precoder", np.ones((48, 2, 1)), r"\[48, 2, 1\], but must return \[48, 2, 2\]"),
        ("precoder", None, "returned None"),
        ("precoder", "text", "must hold numbers"),
        ("report", np.array([0.5j]), "tobytes"),
        ("report", np.array([0, 7], np.uint8), "not all 0 and 1"),
        ("report", "text", "returned str"),
        ("report", bytes(65_001), "limit of 65000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_answer_is_named_and_the_figures_are_kept(method, answer, words):
    def wrong_later(self, *arguments):
        return answer if arguments[-1] > 0.01 else getattr(Exact, method)(self, *arguments)

    with pytest.raises(ValueError, match=words) as raised:
        gcmb.run(frames=100, feedback=type("Faulty", (Exact,), {method: wrong_later})())
    assert "Faulty" in str(raised.value) and 20 < raised.value.result["frames_received"] < 50


def test_an_exception_comes_out_with_the_rows_so_far():
    class Failing(Exact):
        def report(self, h, noise_variance, time_s):
            return 1 // 0 if noise_variance < 0.01 else super().report(h, noise_variance, time_s)

    with pytest.raises(ZeroDivisionError) as raised:
        gcmb.sweep(vary={"channel.snr_db": [15, 30], "feedback": [None, Failing()]}, frames=30, out="rows.csv")
    kept = [(row["channel.snr_db"], row["feedback"]) for row in raised.value.result]
    assert kept == [(15, "givens"), (30, "givens"), (15, "Failing")] and len(gcmb.merge("rows.csv")) == 3


def test_what_is_no_feedback_is_refused():
    class Uncopied(Exact):
        def __deepcopy__(self, memo):
            raise TypeError("a lock")

    for feedback, words in ((Exact, r"write Exact\(\)"), (len, "no method report"), (Uncopied(), "copied.*a lock")):
        with pytest.raises(ValueError, match=words):
            gcmb.run(frames=5, feedback=feedback)
    with pytest.raises(ValueError, match="only a program can give"):
        gcmb.run("loopback", {"feedback.codec": "Exact"}, frames=5)


def test_a_sweep_compares_feedback_on_the_same_fades():
    settings = {"link.scheme": "one-beam", "channel.doppler_hz": 50, "feedback.delay_frames": 2}
    rows = gcmb.sweep(
        "loopback",
        settings,
        vary={"channel.snr_db": [9], "feedback": [None, "4,2", Exact(), Selection()]},
        min_errors=500,
    )
    ours, coarse, exact, selection = rows
    assert [row["feedback"] for row in rows] == ["givens", "givens 4,2", "Exact", "Selection"]
    assert len({row["frames_sent"] for row in rows}) == 1 and min(row["frame_errors"] for row in rows) >= 500
    assert np.ptp([row["snr_db"] for row in rows]) < 0.05 and ours["ber_ratio"] is None
    assert coarse["feedback_bit_s"] < ours["feedback_bit_s"] / 2 and 0.9 < exact["ber_ratio"] < 1.25
    assert selection["ber_ratio_low"] > 1.3
    assert exact["ber_ratio_high"] / exact["ber_ratio_low"] < (exact["ber_high"] / exact["ber_low"]) ** 0.5


def test_a_changed_codec_does_not_resume_the_old_ones_rows():
    def checksum(codec):
        return gcmb.run(frames=1, feedback=codec)["settings"]["feedback.checksum"]

    assert checksum(Exact()) == checksum(Exact()) != checksum(Exact(scale=2))


def test_the_manuals_page_runs(pytestconfig, folder):
    page = (pytestconfig.rootpath / "docs/own-feedback.md").read_text()
    (first, *others), names = re.findall(r"```python\n(.*?)```", page, re.S), {}
    assert first.startswith("import gcmb") and first.count("\n") < 40
    exec(first, names)
    curves = [line for line in names["ax"].get_lines() if len(line.get_xdata()) == 3]
    assert len(curves) == 4 and (folder / "feedback.svg").stat().st_size > 10_000
    for codebook in (line for line in curves if "Codebook" in line.get_label()):
        assert codebook.get_ydata()[-1] > codebook.get_ydata()[0]
    for example in others:
        exec(example, names)
