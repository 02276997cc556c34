"""The kernels, against exhaustive searches and closed forms in NumPy."""

import itertools
import json
import pickle
import re
import sys
import threading

import gcmb
import numpy as np
import pytest

ROTATION = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])
SEARCHABLE = [
    *((scheme, "qam4", 2) for scheme in ("gcmb", "gc", "adaptive", "fpmb", "svd", "sm", "alamouti", "one-beam")),
    *((scheme, "qam16", 2) for scheme in ("gcmb", "fpmb", "sm", "alamouti", ROTATION, [[1, 0.5j], [0.3, -1]])),
    ("svd", "qam64+16", 2),
    ("sm", "qam256", 2),
    ("mrt", "qam256", 1),
    ("fpmb", "hex16", 3),
    ("sm", "qam4", 4),
    ("fpmb", "qam4", 6),
    ("pcmb", "hex4", 3),
]


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def send(code, count, rx, noise_variance, beamformed=False, seed=1):
    random = np.random.default_rng(seed)
    bits, h = random.integers(0, 2, (count, code.bits), np.uint8), gaussian(random, count, rx, code.streams)
    h = h @ np.linalg.svd(h)[2].conj().mT if beamformed else h
    return bits, h @ code.encode(bits) + np.sqrt(noise_variance) * gaussian(random, count, rx, code.uses), h


def exhaustive(code, y, h, noise_variance, **ratio):
    """The max-log LLRs of one codeword."""
    labels = (np.arange(2**code.bits)[:, None] >> np.arange(code.bits) & 1).astype(bool)
    metrics = (abs(y - h @ code.encode(labels, **ratio)) ** 2).sum((1, 2)) / noise_variance
    return np.array([metrics[ones].min() - metrics[~ones].min() for ones in labels.T])


@pytest.mark.parametrize(("scheme", "constellation", "streams"), SEARCHABLE)
def test_decisions_and_llrs_are_those_of_an_exhaustive_search(scheme, constellation, streams):
    code = gcmb.Code(scheme, constellation, streams)
    for rx, noise_variance, beamformed in ((streams, 0.5, False), (streams + 1, 0.02, False), (streams, 0.05, True)):
        _, y, h = send(code, 3 if code.bits > 14 else 37, rx, noise_variance, beamformed)
        expected = np.array([exhaustive(code, *each, noise_variance) for each in zip(y, h, strict=True)])
        np.testing.assert_allclose(code.llrs(y, h, noise_variance), expected, rtol=2e-3, atol=5e-3)
        np.testing.assert_array_equal(code.decode(y, h, noise_variance), expected < 0)


def test_the_adaptive_precoder_follows_its_ratio():
    code, random = gcmb.Code("adaptive", "qam4"), np.random.default_rng(2)
    bits, h = random.integers(0, 2, (40, code.bits)), gaussian(random, 40, 2, 2)
    v, gains = gcmb.beams(h)
    ratio, h = gains[:, 1] / gains[:, 0], h @ v
    assert not np.allclose(code.encode(bits, ratio=ratio), code.encode(bits), atol=0.1)
    y = h @ code.encode(bits, ratio=ratio) + 0.4 * gaussian(random, 40, 2, 2)
    for channel in (h, h + 0.2):
        expected = np.array([exhaustive(code, y[k], channel[k], 0.16, ratio=ratio[k]) for k in range(40)])
        np.testing.assert_allclose(code.llrs(y, channel, 0.16, ratio=ratio), expected, rtol=2e-3, atol=5e-3)
        np.testing.assert_array_equal(code.decode(y, channel, 0.16, ratio=ratio), expected < 0)


def test_the_golden_code_has_its_published_determinant_and_its_matrix_and_points_describe_it():
    code = gcmb.Code("gcmb", "qam4")
    bits = np.array(list(itertools.product((0, 1), repeat=8)))
    x = code.encode(bits)
    # 1/5 for Gaussian integers, whose spacing is √2 here.
    assert min(abs(np.linalg.det((x[:, None] - x)[~np.eye(256, dtype=bool)])) ** 2) == pytest.approx(4 / 5, 1e-4)
    for code in (
        gcmb.Code(),
        gcmb.Code("pcmb", "hex16", 3),
        gcmb.Code(3 * ROTATION, "qam64"),
        gcmb.Code("mrt", "qam16", 1),
    ):
        bits, width = send(code, 500, 2, 1)[0], len(code.points).bit_length() - 1
        symbols = code.points[bits.reshape(500, -1, width) @ 2 ** np.arange(width)[::-1]]
        np.testing.assert_allclose(code.encode(bits).reshape(500, -1), symbols @ code.matrix.T, atol=1e-5)
        assert np.mean(abs(code.encode(bits)) ** 2) == pytest.approx(1, 0.1)


@pytest.mark.parametrize("detector", ["hybrid", "fast", "full", "zf", "mmse"])
def test_every_detector_decodes_the_large_codes(detector):
    for scheme, constellation, streams in (("gcmb", "qam256", 2), ("pcmb", "qam16", 4), ("pcmb", "hex4", 6)):
        code = gcmb.Code(scheme, constellation, streams)
        bits, y, h = send(code, 20, 2 * streams, 1e-4, beamformed=True)
        np.testing.assert_array_equal(code.decode(y, h, 1e-4, detector), bits)
        np.testing.assert_array_equal(code.llrs(y, h, 1e-4, detector) < 0, bits)


def test_zero_forcing_inverts_the_channel():
    code = gcmb.Code("sm", "qam16")
    _, y, h = send(code, 300, 2, 0.3)
    nearest = abs(np.linalg.solve(h, y) - code.points).argmin(-1)
    np.testing.assert_array_equal(
        code.decode(y, h, 0.3, "zf"), (nearest[..., None] >> [3, 2, 1, 0] & 1).reshape(300, 8)
    )


def test_any_batch_axes_count_layout_type_and_unit_give_the_same():
    code = gcmb.Code("fpmb", "qam256")
    bits, y, h = send(code, 600, 2, 0.1)
    expected = code.llrs(y, h, 0.1)
    assert (expected.dtype, code.decode(y, h, 0).dtype, code.encode(bits).dtype) == (np.float32, np.uint8, np.complex64)
    unaligned = np.frombuffer(b"." + y.astype("c8").tobytes(), "c8", offset=1).reshape(y.shape)
    for got, wanted in (
        (code.llrs(y.reshape(4, 3, 50, 2, 1), h.reshape(4, 3, 50, 2, 2), 0.1), expected.reshape(4, 3, 50, 16)),
        (code.llrs(np.asfortranarray(y), h.astype(">c16"), np.float16(1)) * 10, expected),
        (code.llrs(unaligned, h.tolist(), np.full((600, 1, 1), 0.1)), expected),
        (code.llrs(y[::-7], h[::-7], np.linspace(1, 2, 86)) * np.linspace(10, 20, 86)[:, None], expected[::-7]),
        (code.llrs(y[5], h[5], 0.1), expected[5]),
        (code.llrs(y[:9, None], h[:9], 0.1)[range(9), range(9)], expected[:9]),
        (code.llrs(y * 1e-8, h * 1e-8, 1e-17), expected),
        (code.llrs(y[:0], h[:0], 0.1), expected[:0]),
    ):
        assert got.shape == wanted.shape
        np.testing.assert_allclose(got, wanted, rtol=2e-3, atol=5e-3)
    for same in (bits.astype(bool), bits.astype(float), np.asfortranarray(bits), bits.tolist()):
        np.testing.assert_array_equal(code.encode(same), code.encode(bits))
    assert code.encode(bits[:0]).shape == (0, 2, 1) and code.encode(bits[0]).shape == (2, 1)
    assert abs(code.llrs(y[:3], np.zeros((2, 2)), 0.1)).max() < 1e-3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda code, ones: code.encode(np.ones((3, 15))), "[3, 15], but must be [..., 16]"),
        (lambda code, ones: code.encode(np.full(16, 256)), "0 or 1"),
        (lambda code, ones: code.decode(np.ones((4, 2, 3)), ones, 1), "[..., rx, 2]"),
        (lambda code, ones: code.decode(np.ones((4, 3, 2)), ones, 1), "the same rx"),
        (lambda code, ones: code.decode(np.ones((5, 2, 2)), ones, 1), "broadcast"),
        (lambda code, ones: code.decode(ones, "h", 1), "h must hold numbers"),
        (lambda code, ones: code.llrs(ones, ones, 0), "above 0"),
        (lambda code, ones: code.llrs(ones, ones, [1, 2]), "one number, or [4]"),
        (lambda code, ones: code.llrs(ones * np.nan, ones, 1), "NaN"),
        (lambda code, ones: code.llrs(ones, ones, 1, "mse"), "mmse"),
        (lambda code, ones: gcmb.Code("gcmb", "qam16", 4), "pcmb"),
        (lambda code, ones: gcmb.Code(np.ones((2, 2))), "singular"),
        (lambda code, ones: gcmb.Code(np.ones((2, 3))), "2x3"),
        (lambda code, ones: gcmb.Code("alamouti").matrix, "conjugates"),
        (lambda code, ones: gcmb.Ldpc(1000), "648, 1296 or 1944"),
        (lambda code, ones: gcmb.Ldpc(648, "1/3"), "1/2"),
        (lambda code, ones: gcmb.Ldpc().decode(np.ones(972)), "[..., 1944]"),
        (lambda code, ones: gcmb.Ldpc().decode(np.full(1944, np.nan)), "NaN"),
        (lambda code, ones: gcmb.beams(ones, 3), "from 1 to 2"),
        (lambda code, ones: gcmb.beams(np.ones(3)), "[..., rx, tx]"),
        (lambda code, ones: gcmb.Channel(snr=3), "snr_db"),
        (lambda code, ones: gcmb.Channel()(np.ones((3, 10))), "[..., 2, n]"),
    ],
)
def test_bad_input_is_a_value_error_that_names_the_cause(call, words):
    with pytest.raises(ValueError, match=re.escape(words)):
        call(gcmb.Code(), np.ones((4, 2, 2)))


@pytest.mark.parametrize(("rx", "tx", "streams"), [(2, 2, 2), (2, 4, 2), (6, 3, 3), (1, 4, 1), (4, 4, 1), (8, 64, 6)])
def test_beams_are_numpys_svd_and_feedback_only_turns_them_a_little(rx, tx, streams):
    h = 1e-7 * gaussian(np.random.default_rng(3), 2, 150, rx, tx)
    (v, gains), (_, values, vh) = gcmb.beams(h, streams), np.linalg.svd(h)
    np.testing.assert_allclose(gains, values[..., :streams], rtol=2e-3)
    losses = []
    for precoder in (v, gcmb.beams(h, streams, "9,7").v, gcmb.beams(h, streams, (4, 2)).v):
        np.testing.assert_allclose(precoder.conj().mT @ precoder - np.eye(streams), 0, atol=1e-3)
        losses.append(1 - np.mean(abs(np.diagonal(vh[..., :streams, :] @ precoder, 0, -2, -1)) ** 2))
    assert abs(losses[0]) < 1e-5 < losses[1] < 0.01 and losses[2] > 100 * losses[1]


@pytest.mark.parametrize("length", [648, 1296, 1944])
@pytest.mark.parametrize("rate", ["1/2", "2/3", "3/4", "5/6"])
def test_ldpc_meets_the_standards_checks_and_mends_errors(length, rate, pytestconfig):
    ldpc, random = gcmb.Ldpc(length, rate), np.random.default_rng(4)
    bits = random.integers(0, 2, (3, 5, ldpc.information_bits))
    coded = ldpc.encode(bits)
    tables = json.loads((pytestconfig.rootpath / "blocks/tests/data/ldpc.json").read_text())
    columns = coded.reshape(3, 5, 24, -1).astype(int)
    for row in tables[str(length)][rate]["base"]:
        assert not (sum(np.roll(columns[..., k, :], -shift, -1) for k, shift in enumerate(row) if shift >= 0) % 2).any()
    llrs = 2 * (1 - 2.0 * coded + 0.45 * random.standard_normal(coded.shape)) / 0.45**2
    assert ((llrs < 0) != coded).sum() > 50
    np.testing.assert_array_equal(ldpc.decode(np.asfortranarray(llrs)), bits)
    np.testing.assert_array_equal(ldpc.decode(np.where(coded, -np.inf, np.inf)), bits)
    assert ldpc.decode_and_check([llrs[0, 0], random.standard_normal(length)])[1].tolist() == [True, False]
    assert ldpc.decode(llrs[:0]).shape == (0, 5, ldpc.information_bits)


def test_the_emulator_has_its_snr_its_fading_and_its_memory():
    random = np.random.default_rng(5)
    silent = gcmb.Channel(model="awgn", snr_db=10, rms=1)(np.zeros((2, 20_000)))
    # The noise fills the band, of which the signal takes 52/64. N0 = S / SNR.
    assert np.mean(abs(silent) ** 2) == pytest.approx(2 / 10 * 64 / 52, 0.03)
    gains = (
        abs(gcmb.Channel(1, 3, model="flat", snr_db=80, delay_samples=0, rms=1)(np.ones((400, 1, 100)))[..., -1]) ** 2
    )
    assert gains.shape == (400, 3) and gains.mean() == pytest.approx(1, 0.1)
    assert np.mean(gains < 0.2) == pytest.approx(1 - np.exp(-0.2), 0.2)

    channel, x = gcmb.Channel(4, 2, snr_db=200, doppler_hz=0), 0.1 * gaussian(random, 4, 7000)
    copy, whole = pickle.loads(pickle.dumps(channel)), channel(x)
    assert whole.shape == (2, 7000) and np.mean(abs(whole) ** 2) > 1e-3
    np.testing.assert_allclose(np.hstack([copy(piece) for piece in np.split(x, [0, 1, 40, 5555], 1)]), whole, atol=1e-4)


def test_codes_pickle():
    for code in (gcmb.Code("svd", "qam64+16"), gcmb.Code("mrt", "qam4", 1), gcmb.Code(ROTATION * (1 + 2j))):
        copy, bits = pickle.loads(pickle.dumps(code)), send(code, 9, 2, 1)[0]
        assert copy == code != gcmb.Code() and np.array_equal(copy.encode(bits), code.encode(bits))
    assert pickle.loads(pickle.dumps(gcmb.Ldpc(648, "3/4"))).information_bits == 486


def test_other_threads_run_while_a_kernel_works():
    code, ldpc, ticks, is_over = gcmb.Code(), gcmb.Ldpc(), [], threading.Event()
    _, y, h = (array.astype(np.complex64) for array in send(code, 300, 2, 0.1))
    llrs, usual = np.random.default_rng(6).standard_normal((50, 1944), np.float32), sys.getswitchinterval()

    def tick():
        while not is_over.wait(1e-4):
            ticks.append(1)

    # With no forced switch, the other thread runs only where this one lets go of the GIL.
    sys.setswitchinterval(1000)
    threading.Thread(target=tick).start()
    try:
        for kernel in (lambda: code.llrs(y, h, 0.1), lambda: ldpc.decode(llrs)):
            ticks.clear()
            assert any(kernel() is not None and ticks for _ in range(2000))
    finally:
        is_over.set()
        sys.setswitchinterval(usual)
