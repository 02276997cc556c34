"""The LDPC codes of IEEE 802.11n."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Bits, bits_of, flat, numbers, whole


class Ldpc:
    """An LDPC code of IEEE 802.11n. `length` is 648, 1296 or 1944, and `rate` is "1/2", "2/3", "3/4" or "5/6".

    Attributes:
        length: The bits of a codeword.
        rate: The rate, as it was given.
        information_bits: The bits that carry information. They come first.
    """

    def __init__(self, length: int = 1944, rate: str = "1/2") -> None:
        self.length, self.rate = whole("length", length, 0, 1 << 31), str(rate)
        self._native = _native.Ldpc(self.length, self.rate)
        self.information_bits = self._native.information_bits()

    def __reduce__(self) -> tuple[Any, ...]:
        return Ldpc, (self.length, self.rate)

    def __repr__(self) -> str:
        return f"Ldpc({self.length}, {self.rate!r})"

    def encode(self, bits: ArrayLike) -> Bits:
        """Takes zeros and ones [..., information_bits] to codewords [..., length]."""
        batch, entries = bits_of(bits, self.information_bits)
        coded = np.empty((*batch, self.length), np.uint8)
        self._native.encode(entries, coded.reshape(-1))
        return coded

    def decode(self, llrs: ArrayLike, iterations: int = 30) -> Bits:
        """Takes LLRs [..., length] to the information [..., information_bits]. A positive LLR means 0; in Sionna, 1.

        The decoder is layered min-sum. It stops once all parity checks hold, or after so many `iterations`. It works
        in steps of 0.29 up to ±14, so the LLRs must have their true scale, ln P(0)/P(1).
        """
        return self.decode_and_check(llrs, iterations)[0]

    def decode_and_check(self, llrs: ArrayLike, iterations: int = 30) -> tuple[Bits, NDArray[np.bool_]]:
        """Like `decode`, and also says [...] whether all parity checks of each codeword hold."""
        llrs = numbers("llrs", llrs, self.length, real=True)
        bits, hold = np.empty((*llrs.shape[:-1], self.information_bits), np.uint8), np.zeros(llrs.shape[:-1], bool)
        self._native.decode(
            whole("iterations", iterations, 0, 10_000), flat(llrs, np.float32), bits.reshape(-1), hold.reshape(-1)
        )
        return bits, hold
