"""Whether the diagnosis names the true fault, on links that a NumPy model spoils in one known way.

Run: python tests/causes.py path/to/gcmb

GCMB_LINKS sets how many links are drawn, and GCMB_SEED which. The table of the outcomes is printed.
"""

import collections
import concurrent.futures
import json
import os
import re
import unittest

import numpy as np
from air import GCMB, RMS, Bench, bursts, filtered, gaussian, neighbour, oscillators

FRAMES = 40
MODES = (
    ["link.fec=ldpc-3/4"],
    ["link.fec=ldpc-3/4", "link.constellation=qam64"],
    ["link.fec=3/4", "link.scheme=gc"],
)


def between(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def on_one(x, random, change):
    """Changes the samples of one chain."""
    chain, x = random.integers(2), x.copy()
    x[chain] = change(x[chain])
    return x


def turning(count, frequency):
    return np.exp(2j * np.pi * frequency * np.arange(count))


def compressed(x, random):
    limit = between(random, 0.08, 0.4)
    squeeze = lambda x: x / (1 + (abs(x) / limit) ** 4) ** 0.25  # noqa: E731
    return on_one(x, random, squeeze) if random.random() < 0.5 else squeeze(x)


def clipped(x, random):
    x = x * between(random, 3, 20)
    return x.real.clip(-1, 1) + 1j * x.imag.clip(-1, 1)


def other_rate(x, random):
    count = round(x.shape[1] * (1 + random.choice([-1, 1]) * between(random, 3e-4, 0.1)))
    spectrum, half = np.fft.fft(x), min(count, x.shape[1]) // 2
    return np.fft.ifft(np.hstack([spectrum[:, :half], np.zeros((2, count - 2 * half)), spectrum[:, -half:]]))


def lost_samples(x, random):
    period = int(between(random, 6000, 30_000))
    return x[:, np.arange(x.shape[1]) % period >= int(between(random, 30, 2000))]


def echoes(x, random):
    spread = between(random, 4, 25)
    taps = gaussian(random, 2, 150) * np.exp(-np.arange(150) / spread / 2)
    return np.stack([np.convolve(x[k], taps[k] / np.linalg.norm(taps[k]))[: x.shape[1]] for k in range(2)])


def fading(x, random):
    doppler, knots = between(random, 5e-5, 6e-4), np.arange(0, x.shape[1] + 64, 64)
    turns = doppler * np.cos(2 * np.pi * random.random((4, 16, 1))) * knots + random.random((4, 16, 1))
    paths = [np.interp(np.arange(x.shape[1]), knots, path) for path in np.exp(2j * np.pi * turns).sum(1) / 32**0.5]
    return np.stack([paths[0] * x[0] + paths[1] * x[1], paths[2] * x[0] + paths[3] * x[1]])


def rank_one(x, random):
    return np.outer(np.exp(2j * np.pi * random.random(2)), x[0] + x[1]) / 2 + between(random, 1e-3, 0.04) * x


def narrow_filter(x, random):
    edge = random.uniform(0.2, 0.33)
    return filtered(x, lambda f: 1 / np.sqrt(1 + (f / edge) ** 24))


def late(x, random):
    return on_one(x, random, lambda x: np.roll(x, int(between(random, 25, 3000))))


# Where each fault acts (transmitter, path before the noise, or receiver), then the words that name it.
FAULTS = {
    "none": ("path", lambda x, r: x, r"$^"),
    "weak signal": ("path", lambda x, r: x * between(r, 0.005, 0.2), "too weak|No signal"),
    "dead transmit chain": ("tx", lambda x, r: on_one(x, r, lambda x: x * between(r, 1e-4, 0.03)), r"Transmit .* dead"),
    "dead receive chain": ("path", lambda x, r: on_one(x, r, lambda x: x * between(r, 1e-4, 0.01)), r"Receive .* dead"),
    "late transmit chain": ("tx", late, "transmitters are out of step"),
    "late receive chain": ("rx", late, "receive streams are out of step"),
    "transmit offset": (
        "tx",
        lambda x, r: on_one(x, r, lambda x: x * turning(len(x), between(r, 1e-4, 1e-2))),
        "transmitters do not share a clock",
    ),
    "receive offset": (
        "rx",
        lambda x, r: on_one(x, r, lambda x: x * turning(len(x), between(r, 1e-4, 1e-2))),
        "receivers have separate clocks",
    ),
    "mirrored transmit chain": ("tx", lambda x, r: on_one(x, r, lambda x: 1j * x.conj()), "exchanged in transmit"),
    "copied receive chain": ("rx", lambda x, r: x[[r.integers(2)] * 2], "same samples"),
    "missing part": ("rx", lambda x, r: on_one(x, r, np.real), "Q is missing"),
    "compression": ("tx", compressed, "amplifier"),
    "clipping": ("rx", clipped, "Clipping"),
    "sample rate": ("path", other_rate, "sample rate is off"),
    "lost samples": ("rx", lost_samples, "Samples (are lost|slip)"),
    "long echoes": ("path", echoes, "Long echoes"),
    "fast fading": ("tx", fading, "Fast fading"),
    "phase noise": ("path", lambda x, r: oscillators(between(r, 1e-5, 1e-3), True)(x, r), "Phase noise"),
    "neighbour": ("rx", lambda x, r: neighbour(r.uniform(-10, 10), -0.3, r.uniform(-0.1, 0.4))(x, r), "Interference"),
    "bursts": ("rx", lambda x, r: bursts(r.uniform(-5, 3), r.integers(200, 1200), 4507)(x, r), "Bursts"),
    "rank one": ("path", rank_one, "rank one"),
    "narrow filter": ("path", narrow_filter, "filter is too narrow"),
}
# These say that the cause is not known, and so name no wrong one.
UNKNOWN = r"unexplained|cause is unknown|nothing shows why|Headers decode but payloads do not"


def hear(bench, place, fault, seed):
    """The share of the frames that are bad, and the diagnosis."""
    random = np.random.default_rng(seed)
    at = lambda here, x: fault(x, random) if here == place else x  # noqa: E731
    left, _, right = np.linalg.svd(gaussian(random, 2, 2))
    mix = left @ np.diag([1.1, random.uniform(0.55, 0.9)]) @ right
    signal = mix @ at("tx", np.pad(bench.sent, ((0, 0), (320, 4288))))
    signal = at("path", (signal + 0.2j * np.roll(signal, 1, 1)) * turning(signal.shape[1], random.uniform(-0.01, 0.01)))
    signal = at("rx", signal + gaussian(random, *signal.shape) * RMS * 10 ** (-random.uniform(28, 36) / 20))
    path = bench.folder / f"{seed}.sigmf-data"
    signal.T.astype(np.complex64).tofile(path)
    path.with_suffix(".sigmf-meta").write_text((bench.folder / "air.sigmf-meta").read_text())
    summary = json.loads(bench.call("run", "replay", "--unpaced", "--json", "--threads=1", f"--set=player.path={path}"))
    path.unlink()
    return 1 - (summary["frames_received"] - summary["frame_errors"]) / FRAMES, summary["diagnosis"] or ""


def judge(name, bad, said):
    first = re.split(r"(?<=\.) (?=[A-Z])", said)[0]
    if name == "none":
        return "wrong" if said or bad else "harmless"
    if bad <= 0.1:
        return "harmless"
    return "named" if re.search(FAULTS[name][2], first) else "unnamed" if re.search(f"^$|{UNKNOWN}", first) else "wrong"


class Causes(unittest.TestCase):
    def test_the_first_finding_names_the_true_fault(self):
        benches = [Bench(GCMB, mode, FRAMES) for mode in MODES]
        for bench in benches:
            self.addCleanup(bench.scratch.cleanup)
        count, first = int(os.environ.get("GCMB_LINKS", 330)), 10_000 * int(os.environ.get("GCMB_SEED", 0))
        names = [name for name in FAULTS if re.search(os.environ.get("GCMB_FAULTS", ""), name)]
        links = [(benches[k // len(names) % len(MODES)], names[k % len(names)], first + k) for k in range(count)]
        with concurrent.futures.ThreadPoolExecutor(2) as pool:
            heard = list(pool.map(lambda link: hear(link[0], *FAULTS[link[1]][:2], link[2]), links))
        table, missed = collections.defaultdict(collections.Counter), []
        for (_, name, seed), (bad, said) in zip(links, heard, strict=True):
            verdict = judge(name, bad, said)
            table[name][verdict] += 1
            missed += [f"{verdict} {name}, seed {seed}, {bad:.0%} bad: {said[:110]}"] * (
                verdict in ("wrong", "unnamed")
            )
        total, verdicts = sum(table.values(), collections.Counter()), ("harmless", "named", "unnamed", "wrong")
        print(*sorted(missed), f"{'':24}" + "".join(f"{verdict:>9}" for verdict in verdicts), sep="\n")
        for name, counts in (table | {"all": total}).items():
            print(f"{name:24}" + "".join(f"{counts[verdict]:9}" for verdict in verdicts))
        harmed = count - total["harmless"]
        self.assertEqual(table["none"]["wrong"], 0)
        self.assertGreaterEqual(total["named"], 0.9 * harmed)
        self.assertLessEqual(total["wrong"], 0.02 * harmed)

    def test_a_carrier_that_turns_whole_cycles_in_a_frame_or_in_its_head_is_no_dead_antenna(self):
        bench = Bench(GCMB, MODES[1], FRAMES)
        self.addCleanup(bench.scratch.cleanup)
        for name in ("transmit offset", "receive offset"):
            verdicts = []
            for seed, period in enumerate((4800, 2400, 1200, 600, 480, 300, 102)):

                def offset(x, random, period=period):
                    return on_one(x, random, lambda x: x * turning(len(x), 1 / period))

                bad, said = hear(bench, FAULTS[name][0], offset, seed)
                verdicts.append(judge(name, bad, said))
                self.assertIn(verdicts[-1], ("named", "harmless"), f"{name} of 1/{period}: {said}")
            self.assertGreaterEqual(verdicts.count("named"), 4, name)


if __name__ == "__main__":
    unittest.main()
