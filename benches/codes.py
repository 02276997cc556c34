"""Codes from a file beside the built-in ones, and the Golden code's exact LLRs. It prints Markdown tables.

It needs the Python package: pip install .
Run: GCMB_SIMD=avx2 python3 benches/codes.py [SECTION...]
"""

import timeit
from functools import partial

import gcmb
import numpy as np
from common import mega, run_script, table

CODEWORDS = 20_000


def simulated() -> None:
    """On one core, as the best of three runs."""
    limits = {"constellation": "qam16", "snr": 24, "min_errors": "1G", "max_seconds": 1, "threads": 1}
    rows = []
    for name, custom in (("gcmb", "custom"), *((name, "custom-open-loop") for name in ("gc", "alamouti", "silver"))):
        kinds = ({"scheme": name}, {"scheme": custom, "code": gcmb.Code(name, "qam16").dispersion})
        runs = [[gcmb.ber(**kind, **limits)[0] for kind in kinds] for _ in range(3)]
        best = [
            max(points, key=lambda point: point["codewords"] / point["seconds"]) for points in zip(*runs, strict=True)
        ]
        rates = (mega(point["codewords"] / point["seconds"]) for point in best)
        rows.append((name, *(f"{point['ber']:.2e}" for point in best), *rates))
    table(("code", "BER, built in", "from a file", "million codewords a second, built in", "from a file"), *rows)


def llrs() -> None:
    """Each codeword has a random 2×2 channel of its own."""
    random, rows = np.random.default_rng(1), []

    def gaussian() -> np.ndarray:
        return (random.standard_normal((CODEWORDS, 2, 4)).view(complex) / np.sqrt(2)).astype(np.complex64)

    for constellation, snr_db in (("qam4", 12), ("qam16", 20), ("qam64", 27)):
        code, h, noise_variance = gcmb.Code("gcmb", constellation), gaussian(), 2 / 10 ** (snr_db / 10)
        y = h @ code.encode(random.integers(0, 2, (CODEWORDS, code.bits))) + noise_variance**0.5 * gaussian()
        jobs = (partial(job, y, h, noise_variance) for job in (code.decode, code.llrs))
        times = (min(timeit.repeat(job, number=1, repeat=5)) / CODEWORDS for job in jobs)
        rows.append((constellation, snr_db, *(f"{time * 1e6:.2g}" for time in times)))
    table(("constellation", "SNR, dB", "`decode`, µs a codeword", "`llrs`"), *rows)


if __name__ == "__main__":
    run_script(__doc__, simulated, llrs)
