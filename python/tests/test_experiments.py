"""Sweeps, simulations, merges and plots, and the manual's page."""

import pickle
import re

import gcmb
import numpy as np
import pandas
import pytest
from distributed import Client, LocalCluster

COUNTS = ["frames_sent", "frames_lost", "frame_errors", "bits", "bit_errors"]
VARY = {"channel.snr_db": np.array([15, 20]), "link.scheme": ["gcmb", "svd"]}


def counts(rows, keys=COUNTS):
    return pandas.DataFrame(rows)[keys].to_numpy().tolist()


def my_zf(code, y, h, noise_variance):
    return code.llrs(y, h, noise_variance, "zf")


@pytest.mark.parametrize("fec", ["none", "ldpc-3/4"])
def test_llrs_with_sionnas_sign_are_named(fec):
    def negated(code, y, h, noise_variance):
        return -code.llrs(y, h, noise_variance)

    summary = gcmb.run("loopback", {"link.fec": fec}, frames=20, detector=negated)
    assert summary["diagnosis"].startswith("The bits are inverted") and "Sionna" in summary["diagnosis"]


def test_a_sweep_gives_the_commands_rows(command):
    rows = gcmb.sweep("loopback", {"link.fec": "none"}, vary=VARY, frames=30, out="rows.csv")
    expected = command("sweep --vary channel.snr_db=15,20 --vary link.scheme=gcmb,svd --frames 30")
    assert counts(rows) == counts(expected) and isinstance(rows, list)
    assert sorted(counts(rows)) == sorted(counts(gcmb.merge("rows.csv")))
    assert counts(rows, list(VARY)) == [[15, "gcmb"], [20, "gcmb"], [15, "svd"], [20, "svd"]]
    assert pickle.loads(pickle.dumps(rows)) == rows
    assert counts(
        gcmb.sweep(vary={"feedback.bits": [(9, 7), "4,2"], "channel.snr_db": "5:5:10"}, frames=1),
        ["feedback.bits", "channel.snr_db"],
    ) == [[bits, snr_db] for snr_db in (5, 10) for bits in ("9,7", "4,2")]


def test_ber_gives_the_commands_rows(command):
    rows = gcmb.ber(scheme=["gcmb", "custom"], precoder=np.array([[2, 1], [-1, 2]]), snr=[-2, 18], min_errors=100)
    np.save("p.npy", [[2.0, 1], [-1, 2]])
    expected = command("ber --scheme gcmb,custom --precoder p.npy --snr=-2,18 --min-errors 100")
    assert counts(rows, ["scheme", "snr_db", "bit_errors"]) == counts(expected, ["scheme", "snr_db", "bit_errors"])
    with pytest.raises(ValueError, match="min-errors"):
        gcmb.ber(min_error=3)


def test_a_function_takes_turns_with_the_built_in_detectors_on_the_same_fades():
    ml, zf, own = gcmb.sweep(
        "loopback", {"channel.snr_db": 17}, vary={"link.detector": ["hybrid", "zf", my_zf]}, frames=150
    )
    assert [row["link.detector"] for row in (ml, zf, own)] == ["hybrid", "zf", "my_zf"]
    assert [row["detection_algorithm"] for row in (ml, zf, own)] == ["golden-ml", "zero-forcing", None]
    # On other fades two runs of 150 frames would differ by a tenth.
    assert own["ber"] == pytest.approx(zf["ber"], 0.02) and own["ber_ratio_low"] > 1.2
    assert own["pair"]["reference"] == "gcmb qam16 none hybrid"


def test_channels_are_varied_and_a_changed_function_is_not_resumed():
    def with_noise(size):
        return lambda samples: samples + size * np.random.default_rng(1).standard_normal(samples.shape)

    quiet, loud = gcmb.sweep(channel=[with_noise(0.001), with_noise(0.1)], frames=20)
    assert quiet["ber"] == 0 < loud["ber"]
    bers = [
        gcmb.sweep(vary={"link.fec": "none"}, channel=with_noise(size), frames=20, out="a.json")[0]["ber"]
        for size in (0.1, 0.001)
    ]
    assert bers[0] > bers[1] == 0
    with pytest.raises(ZeroDivisionError):
        gcmb.sweep(vary=VARY, detector=lambda *_: 1 / 0, frames=5)


def test_shards_on_a_dask_cluster_merge_into_one_sweep():
    def shard(index):
        return gcmb.sweep(vary=VARY, detector=my_zf, frames=40, shard=f"{index}/4", threads=1)

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        parts = client.gather(client.map(shard, range(4)))
    rows = gcmb.merge(parts)
    assert counts(rows) == np.sum([counts(part) for part in parts], 0).tolist() and rows[0]["frames_sent"] == 40
    assert counts(parts[1]) == counts(shard(1)) != counts(parts[2])
    with pytest.raises(ValueError, match="twice"):
        gcmb.merge(parts[0], parts[0])


def test_a_plot_has_the_rows_and_a_bar_shows_the_progress(capsys):
    rows = gcmb.ber(scheme=["gcmb", "svd"], snr=[10, 15, 200], min_errors=200, max_seconds=0.3, progress=True)
    assert "points" in capsys.readouterr().err
    ax = gcmb.plot(pandas.DataFrame(rows).to_dict("records"))
    assert [line.get_ydata().tolist() for line in ax.lines] == [[row["ber"] for row in rows[k : k + 2]] for k in (0, 3)]
    assert re.match("GCMB.*no errors at 200", ax.lines[0].get_label()) and ax.get_yscale() == "log"
    assert rows.plot(ax, theory=True) is ax
    swept = gcmb.sweep(vary={"channel.snr_db": [5, 30]}, frames=20)
    ax = swept.plot(y="goodput")
    assert list(ax.lines[0].get_ydata()) == [row["goodput_bit_s"] / 1e6 for row in swept]
    assert (ax.get_ylabel(), ax.get_yscale()) == ("Goodput (Mbit/s)", "linear")


def test_the_manuals_examples_run(pytestconfig, folder):
    first, *others = re.findall(r"```python\n(.*?)```", (pytestconfig.rootpath / "docs/python.md").read_text(), re.S)
    assert first.startswith("import gcmb") and first.count("\n") < 40
    names = {}
    exec(first, names)
    ber = {
        (row["link.scheme"], row["link.detector"]): row["ber"] for row in names["rows"] if row["channel.snr_db"] == 22
    }
    assert ber["gcmb", "hybrid"] < ber["gcmb", "my_mmse"] / 2 and (folder / "mine.png").stat().st_size > 10_000
    code, random = gcmb.Code("gcmb", "qam16"), np.random.default_rng(1)
    y, h = random.standard_normal((2, 50, 2, 2)) + 1j * random.standard_normal((2, 50, 2, 2))
    np.testing.assert_allclose(names["my_mmse"](code, y, h, 0.1), code.llrs(y, h, 0.1, "mmse"), rtol=1e-2, atol=1e-2)
    for example in others:
        exec(example, names)


def test_a_plot_holds_both_kinds_of_row_with_the_users_labels():
    modes = ["gcmb/qam16", "svd/qam64+4"]
    live = gcmb.sweep(vary={"channel.snr_db": [12, 16]}, modes=modes, frames=40)
    rows = live + gcmb.ber(modes=modes, snr=[12, 16], min_errors=100)

    def looks(ax):
        return {line.get_label(): (line.get_color(), line.get_gid()) for line in ax.get_lines()}

    usual = looks(rows.plot())
    assert len({look for _, look in usual.values()}) == 4 and sum("simulator" in label for label in usual) == 2
    assert list(looks(live.plot(y="goodput")).values()) == list(usual.values())[:2]
    assert list(looks(rows.plot(labels=["$a", None, "c"])))[::2] == [r"\$a", "c"]
    assert "mine" in looks(rows.plot(labels={next(iter(usual)): "mine"}))
    twice = live.plot(live.plot(), labels=["again", "too"])
    assert len({look for _, look in looks(twice).values()}) == 4
    for labels, words in ((["a"] * 5, "5 labels"), ({"none": "a"}, "no curve")):
        with pytest.raises(ValueError, match=words):
            rows.plot(labels=labels)
