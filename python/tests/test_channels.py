"""Channels as researchers have them: drawn from the models, given over delay, and kept from a run."""

import gcmb
import numpy as np
import pytest
from scipy import io, special

SUBCARRIERS = np.array([k for k in range(-26, 27) if abs(k) not in (0, 7, 20)])
HZ = SUBCARRIERS * 312.5e3


def decibels(values):
    return 10 * np.log10(np.mean(abs(values) ** 2))


def gaussian(*shape):
    return np.random.default_rng(1).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def assert_same_channel(got, right):
    """Up to one scale, and a delay for each snapshot, which does not change H·Hᴴ."""
    got, right = (h @ h.conj().swapaxes(-1, -2) / np.mean(abs(h) ** 2) for h in (got, right))
    assert decibels(got - right) - decibels(right) < -30


@pytest.mark.parametrize(("angle_deg", "spread_deg", "spacing"), [(30, 10, 0.5), (-50, 2, 0.5), (0, 40, 1.5)])
def test_a_cluster_has_the_correlation_of_the_closed_form(angle_deg, spread_deg, spacing):
    geometry = {"tx_angles_deg": angle_deg, "angle_spread_deg": spread_deg, "antenna_spacing": spacing}
    h = gcmb.draw_channels(8000, "clustered", 8, 4, clusters=1, **geometry)[:, 0]
    orders, distances = np.arange(-200, 201)[:, None], 2 * np.pi * spacing * np.arange(8)
    # The Jacobi-Anger expansion, with the characteristic function of a Gaussian angle.
    weights = np.exp(1j * orders * np.radians(angle_deg) - (orders * np.radians(spread_deg)) ** 2 / 2)
    np.testing.assert_allclose(
        (h * h[..., :1].conj()).mean((0, 1)), (special.jv(orders, distances) * weights).sum(0), atol=0.04
    )
    # The receiver's direction is drawn from the whole circle, which is Clarke's model.
    np.testing.assert_allclose((h * h[:, :1].conj()).mean((0, 2)), special.j0(distances[:4]), atol=0.04)


def test_clusters_have_their_delay_spread_and_their_doppler_shift():
    h = gcmb.draw_channels(4000, "clustered", 1, 1, delay_spread_ns=80)[..., 0, 0]
    likeness = abs(np.mean(h[:, 1] * h[:, 0].conj())) / np.sqrt(np.prod(np.mean(abs(h[:, :2]) ** 2, 0)))
    assert np.sqrt(2 * (1 - likeness)) / (2 * np.pi * 312.5e3) == pytest.approx(80e-9, rel=0.05)
    runs = [gcmb.draw_channels(6, "clustered", interval_s=5e-3, doppler_hz=20, seed=seed) for seed in range(600)]
    correlation = np.mean([run * run[0].conj() for run in runs], (0, 2, 3, 4))
    np.testing.assert_allclose(correlation, special.j0(2 * np.pi * 0.1 * np.arange(6)), atol=0.07)


def test_beamforming_on_one_narrow_cluster_has_the_closed_forms_error_rate():
    """H then has rank one and a gain of Nt·Nr·|g|², with g Rayleigh."""
    (row,) = gcmb.ber(
        scheme="mrt",
        constellation="qam4",
        tx_antennas=8,
        channel="clustered",
        clusters=1,
        angle_spread_deg=0,
        snr=3,
        min_errors=4000,
    )
    per_bit = 16 * 10**0.3 / 2
    assert row["ber"] == pytest.approx((1 - np.sqrt(per_bit / (1 + per_bit))) / 2, rel=0.07)


@pytest.mark.parametrize(
    "model", ["rayleigh", "flat", "awgn", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdl-e", "clustered"]
)
def test_every_model_is_drawn_at_unit_power(model):
    h = gcmb.draw_channels(1500, model, 3, 2, fft_size=128)
    assert h.shape == (1500, 96, 2, 3) and abs(decibels(h)) < 0.2
    assert (gcmb.draw_channels(3, model, 3, 2, fft_size=128) == h[:3]).all()


def test_settings_that_would_do_nothing_are_refused():
    for keywords, words in (
        ({"snr_db": 3}, "does not change H"),
        ({"clusters": 2}, "for the model clustered"),
        ({"model": "clustered", "tx_correlation": 0.5}, "correlation"),
        ({"model": "clustered", "clusters": 1, "rx_angles_deg": [1, 2]}, "2 directions"),
        ({"model": "rayleigh", "interval_s": 1}, "independent"),
        ({"clock_ppm": 3}, "clock_ppm"),
        ({"tx": 65}, "1 to 64"),
    ):
        with pytest.raises(ValueError, match=words):
            gcmb.draw_channels(1, **keywords)


def played(snapshots, **trace):
    return gcmb.draw_channels(snapshots, "trace", interval_s=2e-3, **trace)


def test_an_impulse_response_is_played_whole_and_never_taken_for_subcarriers():
    taps = gaussian(20, 64, 2, 2) * 0.9 ** np.arange(64)[:, None, None]
    right = np.einsum("kp,sprt->skrt", np.exp(-2j * np.pi * np.outer(SUBCARRIERS, range(64)) / 64), taps)
    for array in (taps, taps.transpose(0, 2, 3, 1), taps.transpose(2, 3, 0, 1)[None, None, :, None]):
        np.save("h.npy", array)
        assert_same_channel(played(20, trace="h.npy", trace_domain="delay"), right)
        with pytest.raises(ValueError, match="trace_domain|trace_axes"):
            played(20, trace="h.npy")
    with pytest.raises(ValueError, match="looks like delays"):
        gcmb.ber(channel=taps, snr=20)
    limits = {"snr": 18, "min_errors": 5000}
    (own,), (other,) = gcmb.ber(channel=taps, trace_domain="delay", **limits), gcmb.ber(channel=right, **limits)
    assert own["ber"] == pytest.approx(other["ber"], rel=0.1)


def test_path_gains_are_read_with_their_delays_as_sionna_and_ray_tracers_give_them():
    gains = 1e-7 * gaussian(20, 9, 2, 2) * 0.7 ** np.arange(9)[:, None, None]
    delays = 3e-6 + np.sort(np.random.default_rng(2).uniform(0, 600e-9, (20, 9)))
    gains[::2, -1], delays[::2, -1] = 0, -1
    right = np.einsum("skp,sprt->skrt", np.exp(-2j * np.pi * HZ[:, None] * delays[:, None]), gains)
    sionna = gains.transpose(0, 2, 3, 1)[:, None, :, None, :, :, None]
    for a, tau in (
        (gains, delays),
        (sionna, delays[:, None, None]),
        (sionna[:, 0], delays[:, None]),
        (sionna[:, 0], np.broadcast_to(delays[:, None, None, None], (20, 2, 1, 2, 9))),
    ):
        np.savez("paths.npz", a=a, tau=tau)
        assert_same_channel(played(20, trace="paths.npz"), right)
    io.savemat("paths.mat", {"gains": gains, "tau": delays})
    assert_same_channel(played(20, trace="paths.mat"), right)
    np.save("a.npy", gains)
    np.save("tau.npy", delays)
    assert_same_channel(played(20, trace="a.npy", trace_delays="tau.npy"), right)
    # The delays beside a frequency response are not its own.
    np.savez("both.npz", h=right, tau=delays)
    assert gcmb.ber(channel="both.npz", snr=10)[0]["ber"] > 0
    for tau, words in ((delays * 1e9, "in seconds"), (delays[:, :5], "does not fit"), (delays * 1e3, "limit")):
        with pytest.raises(ValueError, match=words):
            gcmb.ber(channel=gains, trace_delays=tau, snr=10)
    with pytest.raises(ValueError, match="trace_delays"):
        gcmb.ber(channel=sionna, trace_domain="delay", snr=10)


@pytest.mark.parametrize(
    "settings",
    [
        {"channel.clock_ppm": 40, "channel.phase_noise_hz": 10},
        {"link.tx_antennas": 8, "channel.model": "clustered", "channel.doppler_hz": 100},
        {"link.layout": "subbands", "link.fft_size": 128, "channel.clock_ppm": -20},
    ],
)
def test_a_run_gives_the_estimated_and_the_true_channel_lined_up(settings):
    summary = gcmb.run(
        "loopback", settings | {"channel.snr_db": 30}, frames=1100, keep_channels=True, save_channel="h.npy"
    )
    channels = summary.channels
    assert channels.true.shape == channels.estimated.shape and (channels.sequence == np.arange(1100)).all()
    np.testing.assert_allclose(channels.time_s[1], summary["signal_s"] / 1100)
    # The estimate is well below the noise of one subcarrier, in every frame.
    errors = (abs(channels.estimated - channels.true) ** 2).mean((1, 2, 3))
    assert errors.mean() < 0.3 * channels.noise_variance.mean() and errors.max() < 3e-3
    for h in (channels.true, np.load("h.npy")):
        steps = (abs(np.diff(h, axis=0)) ** 2).mean((1, 2, 3))
        assert steps.max() < 3e-3 + 2 * (2 * np.pi * settings.get("channel.doppler_hz", 5) * 240e-6) ** 2


def test_a_frame_says_how_it_was_scaled_and_a_replay_has_no_true_channel():
    summary = gcmb.run("record", {"recorder.path": "take"}, frames=9, keep_channels=True, keep_frames=True)
    np.testing.assert_allclose(
        [abs(frame.channel) / frame.gain for frame in summary.frames], abs(summary.channels.estimated), rtol=1e-4
    )
    replayed = gcmb.run("replay", {"player.path": "take"}, keep_channels=True).channels
    assert replayed.true is None and replayed.estimated.shape == (9, 48, 2, 2)
