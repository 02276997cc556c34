"""Measures the tables and draws the figures of docs/results.md, docs/data.md, docs/receiver.md and docs/radios.md.

    pip install matplotlib
    cargo build --release
    python3 scripts/results.py [SECTION...]

All sections take about an hour on two cores. Figures go to docs/, and tables to standard output.
"""

import csv
import itertools
import json
import math
import subprocess
import sys
import tempfile
from collections import Counter
from fractions import Fraction
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "benches"))
from common import GCMB, need, need_modules, run_script, table  # noqa: E402

QAMS = ("qam4", "qam16", "qam64", "qam256")
RATES = ("1/2", "2/3", "3/4", "5/6")
FRAME_MS = 0.24


def gcmb(line: str) -> dict | list:
    """Runs a command line, with --set before each table.key=value."""
    pairs = itertools.pairwise(["", *line.split()])
    words = [f"--set={word}" if "=" in word and before != "--vary" else word for before, word in pairs]
    return json.loads(subprocess.run([GCMB, *words, "--json"], cwd=ROOT, check=True, capture_output=True).stdout)


def crossing(rows: list[dict], level: float, key: str = "ber", **match: object) -> float:
    """The SNR at which a curve falls through `level`, between its points on a log scale."""
    points = [(row["snr_db"], math.log(row[key])) for row in rows if match.items() <= row.items() and row[key]]
    for (x0, y0), (x1, y1) in itertools.pairwise(points):
        if y0 >= math.log(level) > y1:
            return x0 + (x1 - x0) * (math.log(level) - y0) / (y1 - y0)
    return math.nan


def paper() -> None:
    for figure, schemes, qams in (("2x2", ("gcmb", "gc", "fpmb"), QAMS[:3]), ("4x4", ("pcmb", "pc", "fpmb"), QAMS[:2])):
        rows = gcmb(f"ber --figure {figure} --min-errors 5000 --plot docs/figure-{figure}.svg")
        print(f"{figure}: {sum(row['seconds'] for row in rows):.0f} s")
        cases = list(itertools.product(qams, (1e-3, 1e-4)))
        snrs = [(s, *(f"{crossing(rows, ber, scheme=s, constellation=q):.1f}" for q, ber in cases)) for s in schemes]
        table(("SNR, dB", *(f"{qam} at {ber:.0e}" for qam, ber in cases)), *snrs)
        print("largest share over budget:", max(row["over_budget"] / row["codewords"] for row in rows))


def diversity() -> None:
    sweep = "--constellation qam4 --min-errors 300k --max-seconds 4 --out target/diversity.json"
    (ROOT / "target/diversity.json").unlink(missing_ok=True)
    rows = gcmb(f"ber --scheme svd --snr 0:3:51 {sweep}") + gcmb(f"ber --scheme gcmb,adaptive --snr 0:3:24 {sweep}")
    gcmb("merge target/diversity.json --plot docs/diversity.svg --theory")
    levels = (1e-2, 1e-3, 1e-4, 1e-5)
    snrs = {scheme: [crossing(rows, level, scheme=scheme) for level in levels] for scheme in ("gcmb", "svd")}
    slopes = [(scheme, *(f"{10 / (b - a):.1f}" for a, b in itertools.pairwise(x))) for scheme, x in snrs.items()]
    table(("slope", *(f"{a:.0e} to {b:.0e}" for a, b in itertools.pairwise(levels))), *slopes)
    print(
        {row["snr_db"]: round(row["union_bound"] / row["ber"], 2) for row in rows if row["union_bound"] and row["ber"]}
    )
    gains = []
    for qam, first in zip(QAMS, (13, 22, 29, 35), strict=True):
        rows = gcmb(f"ber --scheme gcmb,adaptive --constellation {qam} --snr {first}:1:{first + 5} --min-errors 50000")
        gains.append(f"{crossing(rows, 1e-3, scheme='gcmb') - crossing(rows, 1e-3, scheme='adaptive'):.2f}")
    table(("", *QAMS), ("gain of adaptive, dB", *gains))


def arrays() -> None:
    rows = gcmb("ber --figure arrays --min-errors 5000 --max-seconds 3 --plot docs/figure-arrays.svg")
    lines = []
    for tx, rx in dict.fromkeys((row["tx_antennas"], row["rx_antennas"]) for row in rows):
        first, second = (crossing(rows, ber, tx_antennas=tx, rx_antennas=rx) for ber in (1e-3, 1e-4))
        lines.append((f"{tx}×{rx}", f"{first:.1f}", f"{second:.1f}", f"{10 / (second - first):.1f}", tx * rx))
    table(("array", "SNR at 1e-3, dB", "at 1e-4", "slope", "order"), *lines)


def schemes() -> None:
    rows, keys = (
        gcmb("ber --figure schemes --min-errors 5000 --plot docs/figure-schemes.svg"),
        ("scheme", "constellation", "detector"),
    )
    lines = []
    for curve in dict.fromkeys(tuple(row[key] for key in keys) for row in rows):
        match = dict(zip(keys, curve, strict=True))
        at_30 = next(row["ber"] for row in rows if (match | {"snr_db": 30}).items() <= row.items())
        lines.append((*curve, f"{crossing(rows, 1e-2, **match):.1f}", f"{at_30:.1e}"))
    table((*keys, "SNR at 1e-2, dB", "BER at 30 dB"), *lines)
    kinds = ("exact", "6,4", "4,2", "none")
    bers = [gcmb(f"ber --scheme svd --snr 30 --min-errors 5000 --feedback-bits {bits}")[0]["ber"] for bits in kinds]
    table(("feedback", *kinds), ("BER of `svd` at 30 dB", *(f"{ber:.1e}" for ber in bers)))


def live_arrays() -> None:
    """Both meet the same kind of fading, as a sweep draws a new channel for each frame."""
    lines = []
    for scheme, tx, rx, snr_db in (
        ("gcmb", 4, 2, 17),
        ("gcmb", 2, 4, 17),
        ("gcmb", 3, 2, 20),
        ("gcmb", 4, 4, 13),
        ("mrt", 2, 1, 20),
    ):
        array = f"link.scheme={scheme} link.tx_antennas={tx} link.rx_antennas={rx}"
        [point] = gcmb(f"sweep --vary channel.snr_db={snr_db} --frames 4000 {array}")
        flags = f"--scheme {scheme} --tx-antennas {tx} --rx-antennas {rx} --snr {snr_db - 2}:1:{snr_db + 1}"
        behind_db = snr_db - crossing(gcmb(f"ber {flags} --min-errors 20k"), point["ber"])
        lines.append((f"`{scheme}` {tx}×{rx}, {snr_db} dB", f"{behind_db:.1f}", f"{point['fast_path_share']:.0%}"))
    table(("link", "dB behind its curve", "fast path"), *lines)


def nodes() -> None:
    rows = []
    for scheme, antennas, family in (
        *((scheme, 2, "qam") for scheme in ("gcmb", "fpmb", "gc")),
        *(("pcmb", size, family) for size, family in ((3, "qam"), (3, "hex"), (4, "qam"), (6, "qam"), (6, "hex"))),
        *((scheme, 4, "qam") for scheme in ("fpmb", "pc")),
    ):
        cells = []
        for size, snr_db in ((4, 10), (16, 17), (64, 23)):
            point = f"--scheme {scheme} --antennas {antennas} --constellation {family}{size} --snr {snr_db}"
            row = gcmb(f"ber {point} --min-errors 1G --max-seconds 1")[0]
            cells.append(
                f"{row['mean_nodes']:,.0f} / {'budget' if row['over_budget'] else format(row['worst_nodes'], ',')}"
            )
        rows.append((f"{scheme} {antennas}×{antennas} {family.upper()}", *cells))
    table(("mean / worst nodes", "M = 4", "M = 16", "M = 64"), *rows)


def feedback() -> None:
    kinds = (
        "",
        "--feedback-bits 9,7",
        "--feedback-bits 6,4",
        "--feedback-bits 4,2",
        "--feedback-correlation 0.99",
        "--feedback-bits none",
    )
    for point, budget in (("--snr 24", "500k"), ("--antennas 4 --snr 20", "2000")):
        rows = []
        for kind in kinds:
            limits = f"{point} {kind} --min-errors 5000 --max-seconds 3"
            fast, full = (gcmb(f"ber {limits} --detector {detector}")[0] for detector in ("fast", "full"))
            hybrid = gcmb(f"ber {limits} --node-budget {budget}")[0]
            bers = (f"{row['ber']:.1e}" for row in (fast, hybrid, full))
            rows.append((kind or "ideal", *bers, f"{hybrid['fast_codewords'] / hybrid['codewords']:.0%}"))
        table((point, "fast", "hybrid", "full", "hybrid's fast path"), *rows)


def link() -> None:
    points = list(zip(QAMS, (12, 21, 27, 33), strict=True))
    reference = {
        tuple(row.split(",")[:4]): row.split(",")[4] for row in (ROOT / "tests/data/ber.csv").read_text().split()
    }

    def run(qam: str, snr_db: int, flags: str) -> dict:
        return gcmb(f"run --unpaced link.constellation={qam} channel.snr_db={snr_db} {flags}")

    # Short frames and a short delay give many draws, and few frames with the feedback of the draw before.
    many = "--frames 200k link.csi=perfect link.frame_symbols=12 feedback.delay_frames=2 channel.hold_frames=100"
    perfect = [run(qam, snr_db, many) for qam, snr_db in points]
    titles = [f"{qam}, {snr_db} dB" for qam, snr_db in points]
    table(
        ("BER", *titles),
        ("reference table", *(f"{float(reference['gcmb', '2', qam, str(snr_db)]):.2e}" for qam, snr_db in points)),
        ("link, perfect CSI", *(f"{r['ber']:.2e} ({r['ber_low']:.2e} to {r['ber_high']:.2e})" for r in perfect)),
    )

    def loss_db(qam: str, snr_db: int, channel: str, change: str) -> str:
        """Against perfect CSI on the same channel draws."""
        flags = f"--frames 5000 channel.hold_frames=50 {channel}"
        best, worse = (run(qam, snr_db - less, f"{flags} link.csi=perfect")["ber"] for less in (0, 1))
        return f"{math.log(run(qam, snr_db, f'{flags} {change}')['ber'] / best) / math.log(worse / best):.1f}"

    cases = (
        ("flat", "channel.model=flat", ""),
        *(
            (f"TDL-{m.upper()}, {ppm:+} ppm", f"channel.model=tdl-{m}", f"channel.clock_ppm={ppm}")
            for m, ppm in (("a", 40), ("b", -40), ("c", 40))
        ),
        ("TDL-A", "", ""),
        ("TDL-A, 4+2 bit feedback", "", "feedback.bits=4,2"),
        ("TDL-A, no feedback", "", "feedback.loss=1"),
    )
    table(
        ("estimated CSI, dB lost", *titles),
        *((name, *(loss_db(*point, *case) for point in points)) for name, *case in cases),
    )
    for model in ("flat", "tdl-a"):
        print(
            model,
            "lost at 20 dB:",
            run("qam16", 20, f"--frames 20k channel.hold_frames=1 channel.model={model} channel.clock_ppm=40")[
                "frames_lost"
            ],
        )
    for detector in ("hybrid", "fast", "full"):
        summary = run("qam16", 25, f"--seconds 5 link.detector={detector}")
        print(detector, summary["ber"], summary["fast_path_share"])


def larger() -> None:
    rows = []
    for size, points, snr_db in (
        (3, "qam16", 21),
        (3, "hex16", 21),
        (4, "qam16", 21),
        (6, "qam16", 20),
        (6, "hex16", 20),
    ):
        code = f"link.scheme=pcmb link.antennas={size} link.constellation={points}"
        run = gcmb(f"run --unpaced --seconds 1.5 channel.snr_db={snr_db} {code}")
        curve = gcmb(
            f"ber --antennas {size} --constellation {points} --snr {snr_db - 3}:1:{snr_db + 1} --min-errors 5000"
        )
        rows.append(
            (
                f"{size}×{size} {points}, {snr_db} dB",
                f"{snr_db - crossing(curve, run['ber']):.1f}",
                f"{run['fast_path_share']:.0%}",
            )
        )
    table(("link", "dB behind its curve", "fast path"), *rows)


def needed(flags: str, first: float, step: int = 2, limits: str = "--min-errors 200 --max-seconds 3") -> str:
    """Walks up in SNR to a frame error rate of 1 %."""
    rows = []
    while not rows or rows[-1]["fer"] > 0.01:
        rows += gcmb(f"ber {flags} --snr {first + step * len(rows)} {limits}")
    return f"{crossing(rows, 0.01, 'fer'):.1f}"


def ldpc() -> None:
    modes = ("gcmb/qam16", "adaptive/qam16", "svd/qam64+4", "svd/qam16")
    rows = [
        (mode, *(needed(f"--channel tdl-a --modes {mode}/ldpc-{rate}", 12 + 2 * k) for k, rate in enumerate(RATES)))
        for mode in modes
    ]
    convolutional = (needed(f"--channel tdl-a --fec {rate}", 12) for rate in RATES)
    table(("on TDL-A", *RATES), *rows, ("gcmb/qam16, convolutional", *convolutional))


def fair() -> None:
    """Every mode carries 6 bits in each use of the channel. One seed gives both ages the same fades."""
    golden = [f"{scheme}/qam16/ldpc-3/4" for scheme in ("gcmb", "adaptive", "gc", "silver")]
    modes = [*golden, "svd/qam64+4/ldpc-3/4", "svd/qam256+16/ldpc-1/2", "one-beam/qam256/ldpc-3/4"]
    rows = []
    for model, delay in itertools.product(("tdl-a", "flat"), (4, 85)):
        link = f"channel.model={model} channel.draw_frames=0 feedback.delay_frames={delay} feedback.timeout_frames=2000"
        points = gcmb(f"sweep --vary channel.snr_db=16:1:25 --modes {','.join(modes)} {link} --frames 6000")
        curves = [{"snr_db": point["varied"]["channel.snr_db"], "fer": point["fer"]} for point in points]
        for level in (0.1, 0.01):
            snrs = (f"{crossing(curves[10 * k : 10 * k + 10], level, 'fer'):.1f}" for k in range(len(modes)))
            rows.append((model, f"{delay * FRAME_MS:.0f}", f"{level:.0%}", *snrs))
        print(model, delay, {point["fades"] for point in points}, {point["caveat"] for point in points})
    table(("channel", "age, ms", "FER", *modes), *rows)


def soft() -> None:
    """Both detectors meet the same packets, so 40 wrong ones tell them apart."""
    rows = []
    for (qam, first), bits in itertools.product((("qam16", 17.5), ("qam64", 25)), ("4,2", "none")):
        flags = f"--channel tdl-a --constellation {qam} --fec ldpc-3/4 --feedback-bits {bits}"
        limits = "--min-errors 40 --max-seconds 60"
        rows.append((qam, bits, *(needed(f"{flags} --detector {d}", first, 1, limits) for d in ("hybrid", "full"))))
    table(("constellation", "feedback", "hybrid", "full"), *rows)


def coded() -> None:
    flags = "run --unpaced --frames 3000 channel.hold_frames=20 link.fec=1/2"
    for decisions in ("soft", "hard"):
        runs = [
            gcmb(f"{flags} link.decisions={decisions} channel.snr_db={x}") | {"snr_db": x} for x in range(14, 25, 2)
        ]
        print(f"{decisions}: BER 1e-3 at {crossing(runs, 1e-3):.1f} dB")


def goodput() -> None:
    need_modules("matplotlib", "numpy")
    import matplotlib.pyplot as plt
    import numpy as np

    def measure(snr_db: int, flags: str) -> float:
        flags = f"--frames 12000 channel.doppler_hz=20 channel.snr_db={snr_db} link.rate=auto {flags}"
        return gcmb(f"run --unpaced {flags} --save-frames target/modes.csv")["goodput_bit_s"] / 1e6

    def commonest_modes() -> str:
        with (ROOT / "target/modes.csv").open() as file:
            modes = [f"{row['scheme']} {row['constellation']}" for row in csv.DictReader(file)]
        return ", ".join(f"{mode} {count / len(modes):.0%}" for mode, count in Counter(modes).most_common(2))

    # Even power on both beams, over the data symbols: 48 subcarriers in 52 of a frame's 60 symbols of 4 µs.
    gains = np.linalg.svd(np.random.default_rng(1).normal(size=(100_000, 2, 2, 2)) @ [1, 1j], compute_uv=False) ** 2 / 2
    snrs, rows = range(5, 36, 5), []
    for snr_db in snrs:
        capacity = np.log2(1 + gains * 10 ** (snr_db / 10) / 2).sum(axis=1).mean() * 48 * 52 / 240
        adaptive, auto = measure(snr_db, "link.scheme=adaptive"), measure(snr_db, "")
        rows.append((snr_db, capacity, auto, adaptive, commonest_modes()))
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "gcmb"})
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    axes.plot(snrs, [row[1] for row in rows], "k--", label="ergodic capacity of the data symbols")
    axes.plot(snrs, [row[2] for row in rows], "o-", color="#0072b2", label="link.rate=auto")
    axes.set(xlabel="SNR (dB)", ylabel="Goodput (Mbit/s)", ylim=(0, None))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(ROOT / "docs/goodput.svg", metadata={"Date": None, "Creator": None})
    table(
        ("SNR, dB", "capacity", "auto", "on `adaptive`", "commonest modes"),
        *((snr_db, *(f"{rate:.1f}" for rate in rates), modes) for snr_db, *rates, modes in rows),
    )


def auto_rate(frames: int, flags: str) -> float:
    return gcmb(f"run --unpaced --frames {frames} link.rate=auto {flags}")["goodput_bit_s"] / 1e6


def aged(age_ms: float) -> str:
    return f"feedback.delay_frames={round(age_ms / FRAME_MS)} feedback.timeout_frames=2000"


def edge() -> None:
    rows = []
    for snr_db in (3, 0, -3):
        flags = f"channel.doppler_hz=20 channel.snr_db={snr_db}"
        rows.append(
            (snr_db, *(f"{auto_rate(6000, f'{flags} link.csi={csi}'):.1f}" for csi in ("estimated", "perfect")))
        )
    table(("SNR, dB", "goodput", "told the channel"), *rows)


def late() -> None:
    need_modules("matplotlib")
    import matplotlib.pyplot as plt

    curves = (
        ("fresh, 1 ms", aged(1), "#000000", "o-", (1, 5, 20, 50, 100)),
        ("USRP, 20 ms", aged(20.4), "#0072b2", "o-", (1, 2, 5, 10, 20, 100)),
        ("USRP, not predicted", f"{aged(20.4)} feedback.prediction=off", "#0072b2", "x--", (1, 2, 5, 10, 20)),
        ("HackRF, 142 ms", aged(141.6), "#d55e00", "s-", (0.5, 1, 2, 5, 100)),
    )
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "gcmb"})
    figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for label, flags, colour, style, dopplers in curves:
        flags += " channel.snr_db=20 channel.clock_ppm=10 channel.phase_noise_hz=10"
        # Slow fading needs a long run to meet enough fades, and late feedback to get going.
        frames = [40_000 if hz <= 2 or "HackRF" in label else 20_000 if hz <= 5 else 12_000 for hz in dopplers]
        rates = [
            auto_rate(count, f"{flags} channel.doppler_hz={hz}") for count, hz in zip(frames, dopplers, strict=True)
        ]
        axes.semilogx(dopplers, rates, style, color=colour, label=label)
        table(("Doppler, Hz", *dopplers), (label, *(f"{rate:.1f}" for rate in rates)))
    ticks = (0.5, 1, 2, 5, 10, 20, 50, 100)
    axes.set(xlabel="Doppler shift (Hz)", ylabel="Goodput (Mbit/s)", ylim=(0, None), xticks=ticks, xticklabels=ticks)
    axes.grid(alpha=0.3)
    axes.legend(title="Age of the feedback")
    figure.savefig(ROOT / "docs/late-feedback.svg", metadata={"Date": None, "Creator": None})


def spectrum() -> None:
    need_modules("matplotlib")
    import matplotlib.pyplot as plt
    import numpy as np

    def sent(factor: int) -> np.ndarray:
        with tempfile.TemporaryDirectory() as folder:
            gcmb(f"run transmit --frames 1000 --unpaced recorder.path={folder}/air recorder.oversampling={factor}")
            return np.fromfile(f"{folder}/air.sigmf-data", np.complex64)[::2]

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "gcmb"})
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(2, 1), layout="constrained")
    offsets, rows = np.fft.fftshift(np.fft.fftfreq(800)) * 4, []
    held, filtered = sent(1).repeat(4), sent(4)
    for label, signal, colour in (("1, each sample held", held, "#d55e00"), ("4", filtered, "#0072b2")):
        density = np.fft.fftshift((abs(np.fft.fft(signal.reshape(-1, 800) * np.blackman(800))) ** 2).mean(0))
        level_db = 10 * np.log10(density / density.max())
        left.plot(offsets, level_db, color=colour, label=f"oversampling {label}")
        peaks_db = np.linspace(0, 12, 121)
        powers = np.sort(abs(signal) ** 2 / np.mean(abs(signal) ** 2))
        beyond = 1 - np.searchsorted(powers, 10 ** (peaks_db / 10)) / len(powers)
        right.semilogy(peaks_db, beyond, color=colour)
        worst = (f"{level_db[abs(offsets) >= offset - 1e-9].max():.0f}" for offset in (0.55, 0.6, 1))
        rows.append((label, *worst, f"{10 * np.log10(powers[int(0.9999 * len(powers))]):.1f}"))
    left.plot(offsets, np.interp(abs(offsets), (0.45, 0.55, 1, 1.5), (0, -20, -28, -40)), "k--", label="802.11 mask")
    left.set(
        xlabel="Offset over the link's sample rate", ylabel="Density under its peak (dBr)", xlim=(-2, 2), ylim=(-110, 5)
    )
    right.set(xlabel="Power over the mean (dB)", ylabel="Share of samples above it", xlim=(0, 12), ylim=(1e-6, 1))
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    for axes in (left, right):
        axes.grid(alpha=0.3)
    figure.savefig(ROOT / "docs/spectrum.svg", metadata={"Date": None, "Creator": None})
    table(("oversampling", "dBr from 0.55 on", "from 0.6", "from 1", "peak over mean at 0.01 %, dB"), *rows)


def adaptation() -> None:
    """A fixed mode can win only if its ceiling lies above auto's goodput, so the lowest of those are tried."""
    cheap, rows = "channel.preset=cheap-boards", []
    for snr_db, doppler_hz, age_ms, more in (
        (5, 0, 1, ""),
        (5, 50, 20.4, cheap),
        (5, 500, 20.4, ""),
        (10, 20, 150, ""),
        (15, 0, 20.4, ""),
        (15, 200, 1, ""),
        (15, 500, 1, cheap),
        (20, 100, 20.4, "channel.phase_noise_hz=300"),
        (25, 20, 20.4, cheap),
        (25, 500, 1, ""),
        (35, 5, 1, "channel.phase_noise_hz=1000"),
        (35, 50, 1, cheap),
        (35, 500, 20.4, ""),
    ):
        flags = f"channel.snr_db={snr_db} channel.doppler_hz={doppler_hz} {aged(age_ms)} {more}"
        frames = max(5000, round(30 * age_ms / FRAME_MS))
        auto, fixed = auto_rate(frames, flags), {}
        for scheme, beams, tried in (("gcmb", 2, 3), ("svd", 2, 2), ("one-beam", 1, 1)):
            pairs = itertools.product(enumerate(QAMS, 1), RATES)
            modes = sorted((20.8 * beams * bits * Fraction(rate), qam, rate) for (bits, qam), rate in pairs)
            for _, qam, rate in [mode for mode in modes if mode[0] > auto][:tried]:
                mode = f"link.scheme={scheme} link.constellation={qam} link.fec=ldpc-{rate}"
                summary = gcmb(f"run --unpaced --frames {frames} {flags} {mode}")
                fixed[f"{scheme} {qam} {rate}"] = summary["goodput_bit_s"] / 1e6
        best = max(fixed, key=fixed.__getitem__)
        rows.append((snr_db, doppler_hz, age_ms, more, f"{auto:.1f}", best, f"{auto / fixed[best]:.0%}"))
    table(("SNR, dB", "Doppler, Hz", "age, ms", "and", "auto", "best fixed mode", "auto over that"), *rows)


def live() -> None:
    gcmb("sweep --vary channel.snr_db=12:3:27 --vary link.scheme=gcmb,gc,svd,adaptive --plot docs/live.svg --theory")


if __name__ == "__main__":
    need(GCMB, "cargo build --release")
    run_script(
        __doc__,
        paper,
        diversity,
        arrays,
        schemes,
        live_arrays,
        nodes,
        feedback,
        link,
        larger,
        coded,
        ldpc,
        fair,
        soft,
        goodput,
        edge,
        late,
        spectrum,
        adaptation,
        live,
    )
