"""The receiver against a model of real boards that shares no code with the emulator.

Run: python tests/air.py path/to/gcmb

It records what the transmitter sends, passes that through fading, a carrier offset, noise and one case's impairments,
and replays it. Every case meets the same fades and the same noise as `clean`, and its loss is how many dB less SNR
give `clean` the same BER.
"""

import json
import pathlib
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

Signal = np.ndarray  # [antenna, sample]
Impairment = Callable[[Signal, np.random.Generator], Signal]
RMS = 0.2


def gaussian(random: np.random.Generator, *shape: int) -> np.ndarray:
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def column(values: list[float], signal: Signal) -> np.ndarray:
    return np.array(values[: len(signal)])[:, None]


def filtered(signal: Signal, response: Callable[[np.ndarray], np.ndarray]) -> Signal:
    """`response` takes frequencies in turns a sample."""
    return np.fft.ifft(np.fft.fft(signal) * response(np.fft.fftfreq(signal.shape[1])))


def iq(gain_db: list[float], phase_deg: list[float], skew_samples: float = 0) -> Impairment:
    """Each chain has an imbalance of its own. A skew between I and Q makes it depend on frequency."""

    def impairment(x: Signal, _: np.random.Generator) -> Signal:
        gain, phase = 10 ** (column(gain_db, x) / 20), np.radians(column(phase_deg, x))
        q = gain * (x.imag * np.cos(phase) + x.real * np.sin(phase))
        return x.real + 1j * filtered(q, lambda f: np.exp(-2j * np.pi * f * skew_samples)).real

    return impairment


def tone(level_db: float, frequency: float) -> Impairment:
    """Relative to one transmit antenna's power, with a phase of its own on each antenna."""

    def impairment(x: Signal, random: np.random.Generator) -> Signal:
        turns = frequency * np.arange(x.shape[1]) + random.random((len(x), 1))
        return x + RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * turns)

    return impairment


def gains(levels_db: list[float]) -> Impairment:
    return lambda x, _: x * 10 ** (column(levels_db, x) / 20)


def oscillators(linewidth: float, shared: bool) -> Impairment:
    """Wiener phase noise. The linewidth is a share of the sample rate."""

    def impairment(x: Signal, random: np.random.Generator) -> Signal:
        steps = random.standard_normal((1 if shared else len(x), x.shape[1])) * np.sqrt(2 * np.pi * linewidth)
        return x * np.exp(1j * np.cumsum(steps, axis=1))

    return impairment


def neighbour(level_db: float, low: float, high: float) -> Impairment:
    """Another transmitter, which fills part of the band and comes from one direction."""

    def impairment(x: Signal, random: np.random.Generator) -> Signal:
        noise = filtered(gaussian(random, 1, x.shape[1]), lambda f: ((f > low) & (f < high)) / np.sqrt(high - low))
        return x + RMS * 10 ** (level_db / 20) * np.exp(2j * np.pi * random.random((len(x), 1))) * noise

    return impairment


def bursts(level_db: float, length: int, period: int) -> Impairment:
    """Short wideband bursts from any direction, as other users' acknowledgements are."""

    def impairment(x: Signal, random: np.random.Generator) -> Signal:
        on = np.arange(x.shape[1]) % period >= period - length
        return x + RMS * 10 ** (level_db / 20) * gaussian(random, *x.shape) * on

    return impairment


def droop(edge_db: float) -> Impairment:
    """A decimator's roll-off, `edge_db` at the outermost subcarrier. It shapes the noise too."""
    return lambda x, _: filtered(x, lambda f: 10 ** (edge_db / 20 * (f / 0.406) ** 2))


def converter(bits: int) -> Impairment:
    steps = 2 ** (bits - 1) - 1
    return lambda x, _: (np.round(x.real.clip(-1, 1) * steps) + 1j * np.round(x.imag.clip(-1, 1) * steps)) / steps


def mirror_last(x: Signal, random: np.random.Generator) -> Signal:
    return np.vstack([x[:-1], mirror(x[-1:], random)])


def shift(frequency: float) -> Impairment:
    return lambda x, _: x * np.exp(2j * np.pi * frequency * np.arange(x.shape[1]))


def mirror(x: Signal, _: np.random.Generator) -> Signal:
    return x.imag + 1j * x.real


@dataclass
class Case:
    transmitter: list[Impairment] = field(default_factory=list)
    receiver: list[Impairment] = field(default_factory=list)


TX_IQ, RX_IQ = iq([0.3, -0.2], [-2, 1.5]), iq([0.4, -0.3], [3, 2], 0.01)
CASES = {
    "clean": Case(),
    "rx-iq": Case(receiver=[RX_IQ]),
    "tx-iq": Case(transmitter=[TX_IQ]),
    "unequal-gains": Case(receiver=[gains([0, -10])]),
    "spur": Case(receiver=[tone(-10, 0.137)]),
    "spur-on-pilot": Case(receiver=[tone(-10, 7 / 64 + 0.001)]),
    "neighbour": Case(receiver=[neighbour(-10, 0.2, 0.3)]),
    "bursts": Case(receiver=[bursts(0, 160, 4507)]),
    "own-oscillators": Case([oscillators(5e-7, False)], [oscillators(5e-7, False)]),
    "swapped-iq": Case(receiver=[mirror]),
    "spur-on-subcarrier": Case(receiver=[tone(-10, 10 / 64 + 0.0023)]),
    "strong-and-weak-spurs": Case(receiver=[tone(8, -0.33), tone(-30, 0.271)]),
    "one-chain-swapped": Case(receiver=[mirror_last]),
    "off-centre": Case(receiver=[shift(0.1)]),
    "cheap-boards": Case([TX_IQ, tone(-25, 0)], [tone(-20, -0.21), droop(-3), RX_IQ, gains([-3, -8]), converter(8)]),
}


def propagate(sent: Signal, frame_samples: int, snr_db: float, random: np.random.Generator) -> Signal:
    """Three Rayleigh taps, drawn anew for each frame; an offset of 0.23 % of the sample rate; and noise."""
    size, count = sent.shape
    frames = np.pad(sent, ((0, 0), (0, frame_samples))).reshape(size, -1, frame_samples)
    heard = np.zeros((size, count + 2 * frame_samples), complex)
    for delay, power in enumerate([0.6, 0.3, 0.1]):
        taps = gaussian(random, frames.shape[1], size, size) * np.sqrt(power)
        heard[:, 333 + delay :][:, : count + frame_samples] += np.einsum("frt,tfn->rfn", taps, frames).reshape(size, -1)
    heard *= np.exp(2j * np.pi * 0.0023 * np.arange(heard.shape[1]))
    return heard + gaussian(random, *heard.shape) * np.sqrt(size * RMS**2 * 64 / 52 / 10 ** (snr_db / 10))


class Bench:
    """One transmission, to be heard in many ways."""

    def __init__(self, gcmb: str, settings: list[str], frames: int = 300, seed: int = 1) -> None:
        self.gcmb, self.frames, self.seed = gcmb, frames, seed
        self.scratch = tempfile.TemporaryDirectory()
        self.folder = pathlib.Path(self.scratch.name)
        graph = self.call("show", "loopback").replace('"ofdm_tx -> channel', '"ofdm_tx -> tap", "ofdm_tx -> channel')
        (self.folder / "tap.toml").write_text(graph + '\n[tap]\ntype = "recorder"\npath = "air"\n')
        sets = [word for setting in ["feedback.loss=1", *settings] for word in ("--set", setting)]
        self.call("run", self.folder / "tap.toml", "--unpaced", "--frames", frames, "--seed", seed, *sets)
        antennas = json.loads((self.folder / "air.sigmf-meta").read_text())["global"]["core:num_channels"]
        self.sent = np.fromfile(self.folder / "air.sigmf-data", np.complex64).reshape(-1, antennas).T.astype(complex)

    def call(self, *args: object) -> str:
        return subprocess.run([self.gcmb, *map(str, args)], capture_output=True, text=True, check=True).stdout

    def hear(self, case: Case, snr_db: float) -> dict:
        """The receiver's summary, with `frames_bad`: the share of the frames sent that were lost or wrong."""
        signal, random = self.sent, np.random.default_rng(self.seed + 1)
        for impairment in case.transmitter:
            signal = impairment(signal, random)
        signal = propagate(signal, signal.shape[1] // self.frames, snr_db, np.random.default_rng(self.seed))
        for impairment in case.receiver:
            signal = impairment(signal, random)
        signal.T.astype(np.complex64).tofile(self.folder / "air.sigmf-data")
        summary = json.loads(
            self.call("run", "replay", "--unpaced", "--json", "--set", f"player.path={self.folder}/air")
        )
        return summary | {"frames_bad": 1 - (summary["frames_received"] - summary["frame_errors"]) / self.frames}

    def loss_meter(
        self, snr_db: float, steps: tuple[float, ...] = (-1, 0, 1, 2, 4, 7, 11, 16)
    ) -> Callable[[dict], float]:
        """From a summary to its loss in dB, capped at the last step. Half the bits of a lost frame count as wrong."""

        def log_ber(summary: dict) -> float:
            heard = summary["frames_received"] / self.frames
            return np.log((summary["ber"] or 0) * heard + (1 - heard) / 2 + 1e-9)

        curve = [log_ber(self.hear(CASES["clean"], snr_db - step)) for step in steps]
        return lambda summary: float(np.interp(log_ber(summary), curve, steps))


GCMB = str(pathlib.Path(sys.argv.pop(1)).resolve())
LAYOUTS = ([], ["link.layout=subbands", "link.fft_size=128"])


class Air(unittest.TestCase):
    def bench(self, settings):
        bench = Bench(GCMB, settings)
        self.addCleanup(bench.scratch.cleanup)
        return bench

    def test_uncoded_64_qam_loses_little(self):
        allowed = {name: 0.7 for name in CASES if name not in ("clean", "neighbour", "bursts")}
        allowed |= {"own-oscillators": 2, "cheap-boards": 5.5}
        for layout in LAYOUTS:
            bench = self.bench([*layout, "link.constellation=qam64"])
            loss = bench.loss_meter(34, (0, 1, 2, 4, 7))
            for name, most in allowed.items():
                with self.subTest(name, layout=layout):
                    summary = bench.hear(CASES[name], 34)
                    self.assertLessEqual(loss(summary), most)
                    if "spur" in name:
                        self.assertAlmostEqual(summary["snr_db"], 34, delta=0.8)

    def test_coded_frames_arrive(self):
        allowed = {"spur": 0.02, "spur-on-pilot": 0.02, "cheap-boards": 0.02, "neighbour": 0.05, "bursts": 0.05}
        for layout in LAYOUTS:
            bench = self.bench([*layout, "link.fec=1/2"])
            for name, most in allowed.items():
                with self.subTest(name, layout=layout):
                    self.assertLessEqual(bench.hear(CASES[name], 24)["frames_bad"], most)


if __name__ == "__main__":
    unittest.main()
