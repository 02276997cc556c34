"""What a user's feedback costs: in SNR, for measuring its precoder, and in speed. It prints Markdown tables.

It needs the Python package: pip install .
Run: GCMB_SIMD=avx2 python3 benches/feedback.py [SECTION...]
"""

import gcmb
import numpy as np
from common import mega, run_script, table


class Exact:
    def report(self, h: np.ndarray, _noise_variance: float, _time_s: float) -> bytes:
        return np.linalg.svd(h)[2].conj().transpose(0, 2, 1).tobytes()

    def precoder(self, report: bytes, _time_s: float) -> np.ndarray:
        return np.frombuffer(report, np.complex64).reshape(-1, 2, 2)


class Still(Exact):
    """Takes no time: it repeats its first report, which stays right on a channel that stands still."""

    first = b""

    def report(self, h: np.ndarray, noise_variance: float, time_s: float) -> bytes:
        self.first = self.first or super().report(h, noise_variance, time_s)
        return self.first


def needed_db(settings: dict, feedback: object, is_coded: bool) -> float:
    """The SNR for a frame error rate of 10 % with LDPC, or else for a BER of 1e-3."""
    snrs, key, level = ((16, 18), "fer", 0.1) if is_coded else ((25, 27), "ber", 1e-3)
    link = settings | {"link.fec": "ldpc-3/4" if is_coded else "none", "channel.draw_frames": 1}
    rows = gcmb.sweep("loopback", link, vary={"channel.snr_db": snrs}, feedback=feedback, frames=2000)
    first, second = (np.log(row[key] / level) for row in rows)
    return snrs[0] + (snrs[1] - snrs[0]) * first / (first - second)


def training() -> None:
    """Against the built-in feedback without training, whose receiver knows the precoder."""
    rows = []
    for name, bits, feedback in (("V exactly, from NumPy", "exact", Exact()), ("angles of 4+2 bits", "4,2", None)):
        known = [needed_db({"feedback.bits": bits}, None, is_coded) for is_coded in (False, True)]
        for symbols in (2, 4):
            settings = {"feedback.bits": bits, "feedback.training": symbols}
            losses = (needed_db(settings, feedback, is_coded) - known[is_coded] for is_coded in (False, True))
            rows.append((name, symbols, *(f"{loss:.2f}" for loss in losses)))
    table(("precoder", "`feedback.training`", "loss in dB, uncoded", "with LDPC 3/4"), *rows)


def speed() -> None:
    """The whole link on all cores, as the best of five runs."""
    rows = []
    for fec in ("none", "ldpc-3/4"):
        link = {"channel.doppler_hz": 0, "link.fec": fec}
        runs = [[gcmb.run("loopback", link, frames=5000, feedback=own) for own in (None, Still())] for _ in range(5)]
        rows.append((fec, *(mega(max(r["samples"] / r["wall_s"] for r in kind)) for kind in zip(*runs, strict=True))))
    table(("FEC", "MS/s, built in", "with a codec in Python that takes no time"), *rows)


if __name__ == "__main__":
    run_script(__doc__, training, speed)
