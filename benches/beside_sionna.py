"""The Python package beside Sionna: on one core, on the same NumPy arrays, with every conversion counted.

It needs gcmb, sionna-no-rt and PyTorch in one environment, and prints a Markdown table.
Run: GCMB_SIMD=avx2 python benches/beside_sionna.py
"""

import json
import os
import time
from collections.abc import Callable

import gcmb
import numpy as np
import torch
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder
from sionna.phy.mapping import Constellation
from sionna.phy.mimo import MaximumLikelihoodDetector

VECTORS, NOISE_VARIANCE = 20_000, 2 / 10**2.2
CODEWORDS, SIGMA, ITERATIONS = 200, 0.7, 10
RANDOM = np.random.default_rng(1)


def rate(job: Callable[[], object], count: int) -> float:
    """Millions for each CPU-second: the best of five spells of at least 0.3 s."""
    best = 0.0
    for _ in range(5):
        start, calls = time.process_time(), 0
        while (spent := time.process_time() - start) < 0.3:
            job()
            calls += 1
        best = max(best, calls * count / spent / 1e6)
    return best


def row(job: str, ours: Callable[[], object], theirs: Callable[[], object], count: int, agreement: str) -> None:
    own, other = rate(ours, count), rate(theirs, count)
    print(f"| {job} | {own:.3g} | {other:.3g} | {own / other:.0f} | {agreement} |", flush=True)


def gaussian(*shape: int) -> np.ndarray:
    return ((RANDOM.standard_normal(shape) + 1j * RANDOM.standard_normal(shape)) / np.sqrt(2)).astype(np.complex64)


def detection() -> None:
    code, h = gcmb.Code("sm", "qam16"), gaussian(VECTORS, 2, 2)
    y = h @ code.encode(RANDOM.integers(0, 2, (VECTORS, code.bits))) + NOISE_VARIANCE**0.5 * gaussian(VECTORS, 2, 1)
    points = Constellation("custom", 4, points=torch.from_numpy(code.points))
    detector = MaximumLikelihoodDetector("bit", "maxlog", 2, constellation=points)
    covariance = NOISE_VARIANCE * torch.eye(2, dtype=torch.complex64).expand(VECTORS, 2, 2)

    def ours() -> np.ndarray:
        return code.llrs(y, h, NOISE_VARIANCE)

    def theirs() -> np.ndarray:
        return -detector(torch.from_numpy(y[..., 0]), torch.from_numpy(h), covariance).numpy().reshape(VECTORS, -1)

    unlike, gap = np.sum((ours() < 0) != (theirs() < 0)), abs(ours() - theirs()).max()
    row("max-log ML, 2×2, 16-QAM: vectors", ours, theirs, VECTORS, f"{unlike} decisions differ, LLRs by {gap:.0e}")


def parity_checks(ldpc: gcmb.Ldpc) -> np.ndarray:
    """The standard's sparse matrix, from the table that the tests use."""
    with open(os.path.join(os.path.dirname(__file__), "../blocks/tests/data/ldpc.json")) as file:
        table = json.load(file)[str(ldpc.length)][ldpc.rate]
    identity = np.eye(table["z"], dtype=np.int32)
    return np.block([[np.roll(identity, shift, 1) * (shift >= 0) for shift in layer] for layer in table["base"]])


def decoding() -> None:
    ldpc = gcmb.Ldpc(1944, "1/2")
    bits, noise = RANDOM.integers(0, 2, (CODEWORDS, 972)), SIGMA * RANDOM.standard_normal((CODEWORDS, 1944))
    encoder = LDPC5GEncoder(972, 1944)
    llrs, llrs_5g = (
        (2 * (1 - 2.0 * coded + noise) / SIGMA**2).astype(np.float32)
        for coded in (ldpc.encode(bits), encoder(torch.from_numpy(bits).float()).numpy())
    )
    for name, decoder, given in (
        ("the same 802.11n code", LDPCBPDecoder(parity_checks(ldpc), num_iter=ITERATIONS, cn_update="minsum"), llrs),
        ("Sionna's own 5G code", LDPC5GDecoder(encoder, num_iter=ITERATIONS, cn_update="minsum"), llrs_5g),
    ):

        def ours() -> np.ndarray:
            return ldpc.decode(llrs, ITERATIONS)

        def theirs(decoder: Callable = decoder, given: np.ndarray = given) -> np.ndarray:
            return decoder(torch.from_numpy(-given)).numpy()[:, :972]

        wrong = [(decode() != bits).any(1).sum() for decode in (ours, theirs)]
        row(f"LDPC 1/2, {name}: bits", ours, theirs, bits.size, f"{wrong[0]} and {wrong[1]} codewords wrong")


if __name__ == "__main__":
    torch.set_num_threads(1)
    print("| millions for each CPU-second | gcmb | Sionna | ratio | results |\n|---|---|---|---|---|")
    detection()
    decoding()
