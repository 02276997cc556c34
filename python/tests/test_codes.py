"""A user's dispersion matrices: in the kernels, the simulator, the live link, sweeps and recordings."""

import csv
import pickle
import re
from pathlib import Path

import gcmb
import numpy as np
import pytest
from test_kernels import exhaustive, gaussian, send

with (Path(__file__).parents[2] / "tests/data/ber_codes.csv").open() as table:
    REFERENCE = list(csv.DictReader(table))
COUNTS = ["frames_received", "frames_lost", "frame_errors", "bits", "bit_errors"]


def disperse(encode, symbols):
    return np.array([encode(part * unit) for unit in np.eye(symbols) for part in (1 + 0j, 1j)])


def alamouti(s):
    return np.array([[s[0], -s[1].conj()], [s[1], s[0].conj()]])


def golden(s):
    a, b = (1 + 5**0.5) / 2, (1 - 5**0.5) / 2
    first, second = np.array([[1 + 1j * b, a - 1j], [1 + 1j * a, b - 1j]])
    return np.array([[first @ s[:2], first @ s[2:]], [1j * second @ s[2:], second @ s[:2]]])


def silver(s):
    rotated = np.array([[1 + 1j, -1 + 2j], [1 + 2j, 1 - 1j]]) @ s[2:] / 7**0.5
    return alamouti(s[:2]) + [[1], [-1]] * alamouti(rotated)


def orthogonal(s):
    """Three symbols in four uses of four streams."""
    (a, b, c), (x, y, z) = s, s.conj()
    return np.array([[a, b, c, 0], [-y, x, 0, c], [-z, 0, x, -b], [0, -z, y, a]])


def quasi_orthogonal(s):
    top, bottom = alamouti(s[:2]), alamouti(s[2:])
    return np.block([[top, bottom], [bottom, top]])


ALAMOUTI, GOLDEN, SILVER = disperse(alamouti, 2), disperse(golden, 4), disperse(silver, 4)
ORTHOGONAL, QUASI_ORTHOGONAL = disperse(orthogonal, 3), disperse(quasi_orthogonal, 4)
RANDOM = gaussian(np.random.default_rng(5), 6, 2, 3)
CODES = [ALAMOUTI, GOLDEN, SILVER, ORTHOGONAL, QUASI_ORTHOGONAL, RANDOM]


def link_of(code, scheme="custom"):
    return {"link.scheme": scheme, "link.code": code, "link.antennas": code.shape[1]}


def counts(summary):
    return [summary[key] for key in COUNTS]


@pytest.mark.parametrize("matrices", CODES)
def test_a_codeword_is_the_sum_of_the_matrices_and_is_decoded_exactly(matrices):
    code = gcmb.Code(7 * matrices, "qam4")
    bits, y, h = send(code, 40, code.streams, 0.5)
    symbols = code.points[bits.reshape(40, -1, 2) @ [2, 1]].astype(complex)
    unit = matrices / np.sqrt((abs(matrices) ** 2).sum() / 2 / matrices[0].size)
    np.testing.assert_allclose(code.encode(bits), np.einsum("nk,ksu->nsu", symbols.view(float), unit), atol=1e-5)
    expected = np.array([exhaustive(code, *each, 0.5) for each in zip(y, h, strict=True)])
    np.testing.assert_allclose(code.llrs(y, h, 0.5), expected, rtol=2e-3, atol=5e-3)
    np.testing.assert_array_equal(code.decode(y, h, 0.5), expected < 0)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(code)).dispersion, unit, atol=1e-6)


@pytest.mark.parametrize(("scheme", "constellation"), [("gcmb", "qam4"), ("gcmb", "qam16"), ("silver", "qam4")])
def test_llrs_with_priors_are_the_extrinsic_ones_of_an_exhaustive_search(scheme, constellation):
    code = gcmb.Code(scheme, constellation)
    _, y, h = send(code, 5, 2, 0.2)
    priors = 3 * np.random.default_rng(3).standard_normal((5, code.bits))
    labels = (np.arange(2**code.bits)[:, None] >> np.arange(code.bits) & 1).astype(bool)
    words = code.encode(labels)
    for llrs, each_y, each_h, prior in zip(code.llrs(y, h, 0.2, priors=priors), y, h, priors, strict=True):
        metrics = (abs(each_y - each_h @ words) ** 2).sum((1, 2)) / 0.2 + labels @ prior
        posterior = np.array([metrics[ones].min() - metrics[~ones].min() for ones in labels.T])
        np.testing.assert_allclose(llrs, posterior - prior, rtol=2e-3, atol=5e-3)
    with pytest.raises(ValueError, match="priors"):
        code.llrs(y, h, 0.2, priors=priors[:3])


def test_the_golden_codes_llrs_are_exact_at_64_qam():
    code = gcmb.Code("gcmb", "qam64")
    _, y, h = send(code, 2, 2, 0.02)
    labels = (np.arange(4096)[:, None] >> np.arange(12) & 1).astype(bool)
    pairs = code.points[labels.reshape(-1, 2, 6) @ 2 ** np.arange(6)[::-1]]
    for llrs, each_y, each_h in zip(code.llrs(y, h, 0.02), y, h, strict=True):
        # All 16.8 million codewords, as sums of two halves.
        first, second = (each_h @ (pairs @ half.T).reshape(-1, 2, 2) for half in np.hsplit(code.matrix, 2))
        rest, second = (each_y - first).reshape(-1, 4).view(float), second.reshape(-1, 4).view(float)
        metrics = ((rest**2).sum(1)[:, None] - 2 * rest @ second.T + (second**2).sum(1)) / 0.02
        expected = [
            best[ones].min() - best[~ones].min() for best in (metrics.min(1), metrics.min(0)) for ones in labels.T
        ]
        np.testing.assert_allclose(llrs, expected, rtol=2e-3, atol=2e-2)


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: " ".join(list(row.values())[1:4]))
def test_the_silver_code_meets_the_reference_table(row):
    flags = {"constellation": row["constellation"], "snr": row["snr_db"], "min_errors": 1500, "max_seconds": 1e6}
    points = gcmb.ber(scheme="custom" if row["loop"] == "beams" else "silver,custom-open-loop", code=SILVER, **flags)
    for point in points:
        deviation = np.hypot((point["ber_high"] - point["ber_low"]) / 3.92, float(row["ber"]) * float(row["rel_sd"]))
        assert abs(point["ber"] - float(row["ber"])) < 3.5 * deviation, point


@pytest.mark.parametrize(
    ("matrices", "scheme", "built_in"),
    [(GOLDEN, "custom", "gcmb"), (GOLDEN, "custom-open-loop", "gc"), (ALAMOUTI, "custom-open-loop", "alamouti")],
)
def test_a_known_code_in_a_file_gets_the_built_in_ones_detector_and_errors(matrices, scheme, built_in):
    np.save("code.npy", matrices)
    ours, own = gcmb.ber(scheme=[built_in, scheme], code="code.npy", snr=16, min_errors=20_000, max_seconds=1e6)
    assert own["ber"] == pytest.approx(ours["ber"], 0.04)
    shared = {"channel.snr_db": 16, "channel.doppler_hz": 100}
    ours = gcmb.run("loopback", shared | {"link.scheme": built_in}, frames=200)
    own = gcmb.run("loopback", shared | {"link.scheme": scheme, "link.code": "code.npy"}, frames=200)
    assert own["ber"] == pytest.approx(ours["ber"], 0.05) and own["detection_algorithm"] == ours["detection_algorithm"]


@pytest.mark.parametrize("seed", range(24))
def test_any_code_crosses_a_good_link_without_errors_in_any_of_the_old_conditions(seed):
    random = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[random.integers(len(choices))]

    matrices, scheme = CODES[seed % len(CODES)], any_of("custom", "custom-open-loop")
    streams = matrices.shape[1]
    settings = link_of(matrices, scheme) | {
        "link.constellation": any_of("qam4", "qam16"),
        "link.fec": any_of("none", "1/2", "ldpc-3/4"),
        "link.rx_antennas": streams + any_of(0, 2),
        "link.tx_antennas": streams + (any_of(0, 2) if scheme == "custom" else 0),
        "channel.snr_db": any_of(45, 60),
        "feedback.delay_frames": any_of(2, 80),
    }
    settings |= any_of({}, {"channel.preset": "cheap-boards", "link.constellation": "qam4", "link.fec": "ldpc-1/2"})
    print({key: value for key, value in settings.items() if key != "link.code"})
    summary = gcmb.run("loopback", settings, frames=100, seed=seed)
    assert counts(summary)[:3] == [100, 0, 0] and (summary["closed_loop_share"] > 0) == (scheme == "custom")


def test_soft_output_gains_over_a_linear_detector_and_threads_change_nothing():
    link = link_of(SILVER) | {"link.fec": "ldpc-3/4", "channel.snr_db": 20, "channel.doppler_hz": 200}
    one, three = (gcmb.run("loopback", link, frames=150, threads=threads) for threads in (1, 3))
    linear = gcmb.run("loopback", link, frames=150, detector="zf")
    assert counts(one) == counts(three) and 0 < one["frame_errors"] < 0.8 * linear["frame_errors"]


def test_a_sweep_tells_codes_apart_and_saves_them():
    vary = {"link.code": [ALAMOUTI, SILVER]}
    rows = gcmb.sweep("loopback", {"link.scheme": "custom", "channel.snr_db": 15}, vary=vary, frames=60, out="a.csv")
    assert rows[0]["link.code"] != rows[1]["link.code"] and rows[1]["bits"] == 2 * rows[0]["bits"]
    assert 0 <= 5 * rows[0]["ber"] < rows[1]["ber"]
    assert sorted(map(counts, gcmb.merge("a.csv"))) == sorted(map(counts, rows))


def test_a_recording_holds_its_code_and_another_code_is_named():
    np.save("code.npy", SILVER)
    link = {"link.scheme": "custom", "link.code": "code.npy", "channel.snr_db": 18, "recorder.path": "air"}
    live = gcmb.run("record", link, frames=30)
    Path("code.npy").unlink()
    assert counts(gcmb.run("replay", {"player.path": "air"})) == counts(live) and live["bit_errors"] > 0
    with pytest.raises(ValueError, match="the ends differ in their code"):
        gcmb.run("replay", {"player.path": "air", "link.code": GOLDEN})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (link_of(ALAMOUTI[[0, 1, 2, 2]]), "linearly dependent"),
        (link_of(ALAMOUTI * np.nan), "is NaN"),
        (link_of(ALAMOUTI[:3]), "2K"),
        (link_of(SILVER) | {"link.rx_antennas": 1}, "receive antennas"),
        (link_of(ORTHOGONAL) | {"link.antennas": 2}, "4 streams"),
        (link_of(SILVER, "gcmb"), "set link.scheme to custom"),
        ({"link.precoder": np.eye(2)}, "set link.scheme to custom"),
        ({"link.scheme": "custom-open-loop"}, "link.code"),
        (link_of(SILVER) | {"link.precoder": np.eye(2)}, "only one"),
    ],
)
def test_a_code_that_cannot_work_or_would_not_be_used_is_refused(settings, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        gcmb.run("loopback", settings, frames=1)


def test_the_manuals_example_runs(pytestconfig, capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (pytestconfig.rootpath / "docs/codes.md").read_text(), re.S)
    exec(example, {})
    plan, ber = capsys.readouterr().out.splitlines()
    assert "O(1)" in plan and float(ber) < 1e-4
    np.testing.assert_array_equal(np.load("mine.npy"), ALAMOUTI)
