"""Runs gcmb and its peers in one go, and prints the tables of docs/performance.md.

    sudo apt-get install --no-install-recommends libitpp-dev libliquid-dev gnuradio
    cargo build --release
    [EARLIER_GCMB=path] python3 benches/compare.py [SECTION...]

With an earlier build, its links are measured too. It takes about twenty minutes, and wants an otherwise idle machine. A
peer that is not installed is left out.
"""

import itertools
import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

from common import GCMB, ROOT, TARGET, mega, need, run_script, table

PEERS = ROOT / "benches/peers"
SIZES = (4, 16, 64, 256)
EARLIER = [path for path in [os.environ.get("EARLIER_GCMB")] if path]
RECEIVER = ("ofdm_rx", "channel_estimator", "gcmb_decoder", "fec_decoder", "ber_counter")


def run_peers() -> list[dict]:
    program = TARGET / "peer"
    bare_flags = "-O3 -march=native -ffast-math" + (
        " -mprefer-vector-width=512" if os.uname().machine == "x86_64" else ""
    )
    commands = (
        f"g++ -O2 itpp_sphere.cpp -o '{program}' -litpp && OPENBLAS_NUM_THREADS=1 '{program}'",
        f"gcc -O2 liquid_ofdm.c -o '{program}' -lliquid -lm && '{program}'",
        f"gcc {bare_flags} bare_loop.c -o '{program}' -lm && '{program}'",
        "/usr/bin/python3 gnuradio_ofdm.py",
    )
    rows = []
    for command in commands:
        result = subprocess.run(command, shell=True, cwd=PEERS, capture_output=True, text=True)
        if result.returncode:
            print(f"left out: {command}\n{result.stderr}", file=sys.stderr)
        rows += [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
    return rows


def run_kernels(pattern: str = "", simd: str = "") -> dict[str, float]:
    """Elements for each CPU-second, by the median."""
    command, env = ["cargo", "bench", "--bench", "kernels", pattern], os.environ | {"GCMB_SIMD": simd}
    subprocess.run(command, cwd=ROOT, check=True, stdout=sys.stderr, env=env)
    rates = {}
    for folder in (TARGET / "criterion/kernels").glob("*/new"):
        elements = json.loads((folder / "benchmark.json").read_text())["throughput"]["Elements"]
        nanoseconds = json.loads((folder / "estimates.json").read_text())["median"]["point_estimate"]
        rates[folder.parent.name] = elements / nanoseconds * 1e9
    return rates


def gcmb(line: str, simd: str = "") -> tuple[dict | list, float]:
    """The command's JSON, and its peak memory in MB."""
    command, environment = [GCMB, *line.split(), "--json"], os.environ | {"GCMB_SIMD": simd}
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment)
    peak_mb = 0.0
    while True:
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak_mb = max([peak_mb, *(int(row.split()[1]) / 1e3 for row in status.splitlines() if "VmHWM" in row)])
        try:
            return json.loads(process.communicate(timeout=0.1)[0]), peak_mb
        except subprocess.TimeoutExpired:
            continue


def simd_paths() -> list[str]:
    """AVX2, which most computers have, and AVX-512 if this one has that too."""
    best = gcmb("run --frames 1")[0]["simd"]
    return ["avx2", best] if best == "avx512" else [best]


def kernels() -> None:
    paths, peers, rounds = simd_paths(), [], []
    for _ in range(3):
        peers += run_peers()
        rounds.append([run_kernels(simd=path) for path in paths])
    rates = [{key: max(run[key] for run in runs) for key in runs[0]} for runs in zip(*rounds, strict=True)]

    def peer(figure: str, scale: float = 1, **match: object) -> float:
        """The best of the rows that match."""
        rates = [row[figure] * scale for row in peers if figure in row and match.items() <= row.items()]
        return max(rates, default=float("nan"))

    def itpp(size: int, *cases: str) -> float:
        return max(peer("codewords_per_s", case=case, qam=size) for case in cases)

    sphere = ("beamformed_sphere_4d", "beamformed_sphere_2d")
    fading = peer("msamples_per_cpu_s", 1e6, case="selective_fading_8taps_8paths")
    jobs = [
        *(
            (f"GCMB, {m}-QAM, channel factored once a frame", f"gcmb_frame_{m}", "IT++ sphere", itpp(m, *sphere))
            for m in SIZES
        ),
        (
            "GCMB, a new channel and SVD for each codeword",
            "gcmb_new_channel_16",
            "IT++ sphere, no SVD",
            itpp(16, *sphere),
        ),
        ("soft output", "gcmb_soft_16", "IT++ max-log, I and Q split", itpp(16, "beamformed_maxlog_2d")),
        ("full-ML Golden code", "gc_new_channel_16", "IT++ sphere, 8 dimensions", itpp(16, "plain_golden_sphere_8d")),
        ("whole receiver, two antennas", "receiver", "liquid-dsp, one antenna", peer("rx_msps", 1e6, fec="none")),
        ("whole transmitter, two antennas", "transmitter", "liquid-dsp, one antenna", peer("tx_msps", 1e6, fec="none")),
        ("receiver searching noise", "receiver_on_noise", "gcmb's, decoding", rates[0]["receiver"]),
        ("Viterbi", "viterbi", "GNU Radio cc_decoder", peer("mbit_per_cpu_s", 1e6, case="cc_decoder_k7_r1/2")),
        ("emulator, TDL-A, four antenna pairs", "emulator", "GNU Radio fading, one pair", fading),
    ]
    rows = [
        (job, *(mega(ours[key]) for ours in rates), name, mega(rate), f"{rates[0][key] / rate:.1f}×")
        for job, key, name, rate in jobs
    ]
    table(("job", *(f"{path}, M/s" for path in paths), "beside", "peer, M/s", f"{paths[0]} over that"), *rows)

    ceilings = [peer("codewords_per_s", peer="bare_loop", qam=size) for size in SIZES]
    shares = [
        f"{rates[-1][f'gcmb_frame_{m}'] / bare:.0%} of {mega(bare)} M/s"
        for m, bare in zip(SIZES, ceilings, strict=True)
    ]

    def nanoseconds(key: str) -> str:
        return " / ".join(f"{1e9 / ours[key]:.0f}" for ours in rates)

    times = [
        (f"{scheme.upper()}, ns for four symbols", *(nanoseconds(f"{scheme}_new_channel_{m}") for m in SIZES))
        for scheme in ("gcmb", "fpmb", "gc")
    ]
    table((f"M, on {' / '.join(paths)}", *SIZES), *times, ("GCMB frame decoder, share of the bare loop", *shares))


def build_liquid() -> None:
    command = ["gcc", "-O2", PEERS / "liquid_ofdm.c", "-o", TARGET / "liquid", "-lliquid", "-lm"]
    if subprocess.run(command, capture_output=True).returncode:
        sys.exit("This needs liquid-dsp: sudo apt-get install --no-install-recommends libliquid-dev")


def liquid_rate() -> float:
    lines = subprocess.run([TARGET / "liquid"], check=True, capture_output=True, text=True).stdout.splitlines()
    return json.loads(lines[0])["rx_msps"] * 1e6


def run_link(program: str, settings: str, frames: int = 2000, threads: int = 1) -> dict:
    """The summary of an unpaced run on the AVX2 path."""
    command = [program, *f"run --unpaced --json --threads {threads} --frames {frames}".split()]
    command += [f"--set={setting}" for setting in settings.split()]
    environment = os.environ | {"GCMB_SIMD": "avx2"}
    return json.loads(subprocess.run(command, check=True, capture_output=True, env=environment).stdout)


def cpu_s(run: dict, blocks: tuple[str, ...]) -> float:
    """Of some `blocks`, or of all."""
    return sum(block["cpu_s"] for block in run["blocks"] if block["type"] in blocks) or run["cpu_s"]


def link_rate(program: str, settings: str, blocks: tuple[str, ...]) -> float:
    run = run_link(program, settings)
    return run["samples"] / cpu_s(run, blocks)


def hard() -> None:
    """The conditions that radios bring, as the best of five runs."""
    late = "feedback.delay_frames=85 feedback.timeout_frames=2000 channel.doppler_hz=20"
    cheap, coded = "channel.preset=cheap-boards channel.snr_db=30", "link.fec=ldpc-3/4"
    wide = f"link.scheme=pcmb link.antennas=4 {coded}"
    cases = {
        "`auto`, late, cheap boards": (f"link.rate=auto {late} {cheap}", 3000),
        "64-QAM, late, cheap boards": (f"link.constellation=qam64 {coded} {late} {cheap}", 1500),
        "256-QAM at 36 dB, late": (f"link.constellation=qam256 {coded} channel.snr_db=36 {late}", 800),
        "16-QAM, 200 Hz, cheap boards": (f"{coded} channel.doppler_hz=200 {cheap}", 1500),
        "4×4, 16-QAM": (wide, 600),
        "4×4, 16-QAM, late": (f"{wide} {late}", 500),
    }
    build_liquid()
    liquid, runs = 0.0, defaultdict(list)
    for _ in range(5):
        liquid = max(liquid, liquid_rate())
        for name, threads in itertools.product(cases, (1, 2)):
            runs[name, threads].append(run_link(GCMB, *cases[name], threads))
    rows = []
    for name in cases:
        best = min(runs[name, 1], key=lambda run: cpu_s(run, RECEIVER))
        rate = best["samples"] / cpu_s(best, RECEIVER)
        alone = {block["name"] for block in runs[name, 2][0]["blocks"] if block["replicas"] == 1}
        stages = [block for block in best["blocks"] if block["type"] in RECEIVER and block["name"] in alone]
        serial = best["samples"] / max(stage["cpu_s"] for stage in stages)
        one, two = (min(run["wall_s"] for run in runs[name, threads]) for threads in (1, 2))
        rows.append((name, mega(rate), f"{rate / liquid:.2f}", mega(serial), f"{one / two:.2f}"))
    head = "receiver", "MS/s on one core", f"in L = {mega(liquid)} MS/s", "most MS/s, estimated"
    table((*head, "loopback on two threads over one"), *rows)


def coded() -> None:
    """The AVX2 path in units of liquid-dsp's receiver. All are interleaved, and the best of nine runs counts."""
    kernels = {
        "LDPC 1/2, 10 iterations": "ldpc_half_10",
        "LDPC 5/6, 10 iterations": "ldpc_five_sixths_10",
        "LDPC 1/2, early stop at 2.5 dB": "ldpc_half_early",
        "LDPC 5/6, early stop at 4.5 dB": "ldpc_five_sixths_early",
    }
    # The settings, what an earlier build needs beside them for the same quality, and the blocks that count.
    jobs = {
        "receiver, uncoded": ("", "", RECEIVER),
        "receiver, rate 3/4": ("link.fec=ldpc-3/4", "", RECEIVER),
        "loopback, `auto` at 25 dB": ("link.rate=auto", "", ()),
        "loopback, rate 3/4, no feedback": ("feedback.loss=1 link.fec=ldpc-3/4", "link.detector=full", ()),
        "loopback, 4×4 PCMB": ("link.scheme=pcmb link.antennas=4", "", ()),
    }
    liquid, best, earlier = 0.0, defaultdict(float), EARLIER
    build_liquid()
    for _ in range(9):
        liquid, ours = max(liquid, liquid_rate()), run_kernels("ldpc", "avx2")
        rates = {(job, GCMB): ours[key] for job, key in kernels.items()}
        for job, (settings, before, blocks) in jobs.items():
            rates[job, GCMB] = link_rate(GCMB, settings, blocks)
            rates |= {
                (job, old): link_rate(old, f"{settings.replace('ldpc-', '')} {before}", blocks) for old in earlier
            }
        best.update({key: max(best[key], rate) for key, rate in rates.items()})
    rows = [
        (
            job,
            mega(best[job, GCMB]),
            *(f"{best[job, b] / liquid:.3g}" if best[job, b] else "–" for b in [GCMB, *earlier]),
        )
        for job in [*kernels, *jobs]
    ]
    table(("AVX2", "M/s", f"in L = {mega(liquid)} MS/s", *["earlier, in L"] * len(earlier)), *rows)


def impairments() -> None:
    build_liquid()
    cases = ("", "channel.preset=cheap-boards", "channel.doppler_hz=200")
    rounds = [[liquid_rate(), *(link_rate(GCMB, case, RECEIVER) for case in cases)] for _ in range(7)]
    liquid, *ours = map(max, zip(*rounds, strict=True))
    rows = [(case or "clean", mega(rate), f"{rate / liquid:.1f}") for case, rate in zip(cases, ours, strict=True)]
    table(("receiver, AVX2", "MS for each CPU-second", f"in L = {mega(liquid)} MS/s"), *rows)


def alignment() -> None:
    """The aligner on two antennas, on the AVX2 path."""
    build_liquid()
    boards = "link.alignment=on channel.rx_delays=0,41000 channel.rx_clocks_ppm=-20,20"
    cases = ("", "channel.preset=cheap-boards", "channel.snr_db=3 link.constellation=qam4")
    rounds = [[liquid_rate(), *(link_rate(GCMB, f"{boards} {case}", ("aligner",)) for case in cases)] for _ in range(7)]
    liquid, *ours = map(max, zip(*rounds, strict=True))
    rows = [(case or "clean", mega(rate), f"{rate / liquid:.1f}") for case, rate in zip(cases, ours, strict=True)]
    table(("aligner, AVX2", "MS for each CPU-second", f"in L = {mega(liquid)} MS/s"), *rows)


def links() -> None:
    larger = "--set link.scheme=pcmb --set link.antennas"
    cases = (
        ("default: 2×2, 16-QAM, uncoded", "--seconds 3"),
        ("ten times the run", "--seconds 30"),
        ("ten times the frame", "--seconds 3 --set link.frame_symbols=600"),
        ("no feedback", "--seconds 3 --set feedback.loss=1"),
        ("FEC 3/4", "--seconds 3 --set link.fec=3/4"),
        ("LDPC 3/4", "--seconds 3 --set link.fec=ldpc-3/4"),
        ("automatic rate", "--seconds 3 --set link.rate=auto"),
        ("`duplex`, both directions", "duplex --seconds 2"),
        ("4×2, 16-QAM", "--seconds 2 --set link.tx_antennas=4"),
        ("3×3 PCMB, 16-QAM", f"--seconds 1 {larger}=3"),
        ("3×3 PCMB, 16-HEX", f"--seconds 1 {larger}=3 --set link.constellation=hex16"),
        ("4×4 PCMB, 16-QAM", f"--seconds 1 {larger}=4"),
        ("6×6 PCMB, 16-QAM", f"--seconds 0.2 {larger}=6"),
        ("6×6 PCMB, 16-HEX", f"--seconds 0.2 {larger}=6 --set link.constellation=hex16"),
    )
    paths, rates, peaks = simd_paths(), defaultdict(float), defaultdict(float)
    for _, (name, flags), path in itertools.product(range(3), cases, paths):
        run, peak_mb = gcmb(f"run --unpaced --threads 2 {flags}", path)
        rates[name, path] = max(rates[name, path], run["samples"] / run["wall_s"])
        peaks[name] = max(peaks[name], peak_mb)
    rows = [(name, *(mega(rates[name, path]) for path in paths), f"{peaks[name]:.0f}") for name, _ in cases]
    table(("link", *(f"{path}, MS/s" for path in paths), "peak MB"), *rows)

    rows = []
    for rate in ("20M", "2M"):
        run = gcmb(f"run --seconds 5 --threads 2 --set link.sample_rate={rate}", paths[0])[0]
        latencies = (f"{run[key] * 1e3:.2f}" for key in ("latency_median_s", "latency_p99_s"))
        rows.append((f"{rate[:-1]} MS/s", *latencies, f"{run['cpu_s'] / run['wall_s']:.2f}"))
    table(("paced at", "median latency, ms", "99th percentile, ms", "cores in use"), *rows)

    points = [gcmb("ber --snr 24 --min-errors 1G --max-seconds 3 --threads 2", path)[0][0] for path in paths]
    table(
        ("`gcmb ber`, 16-QAM, two cores", *paths),
        ("M codewords/s", *(mega(p["codewords"] / p["seconds"]) for p in points)),
    )


if __name__ == "__main__":
    for program in (GCMB, *EARLIER):
        need(program, "cargo build --release")
    run_script(__doc__, hard, kernels, coded, impairments, alignment, links)
