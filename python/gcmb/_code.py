"""Space-time codes and their detectors."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Bits, Complexes, Reals, Scalar, bits_of, flat, numbers, whole
from ._text import text_of


class Code:
    """A scheme with its constellation. A codeword X has a row for each stream, and a column for each channel use.

    `scheme` is a name that `link.scheme` takes, such as gcmb, gc, silver, svd or alamouti, or a code of your own. An
    array [2K, streams, uses] holds dispersion matrices A, and sends the sum of Re(s[k]) * A[2k] + Im(s[k]) * A[2k + 1]
    over K symbols s. A square matrix is a precoder, and is sent as FPMB's is. Either is scaled to unit power.
    `constellation` is qam4, qam16, qam64, qam256, hex4, hex16 or hex64, or for svd one for each beam, such as qam64+16.
    `streams` is 2, 3, 4 or 6, or 1 for one-beam. It defaults to that of your array, or else to 2.

    The entries of X have unit mean power, and the receiver gets y = h @ X + noise. gcmb's SNR is streams /
    noise_variance, on a channel whose entries have unit mean power.

    Attributes:
        scheme: The scheme's name, which is custom for an array.
        constellation: The constellation's name.
        streams: The rows of a codeword. One-beam with several streams puts all their power into the first.
        uses: The columns of a codeword.
        bits: The bits that a codeword carries.
    """

    def __init__(
        self, scheme: str | ArrayLike = "gcmb", constellation: str = "qam16", streams: int | None = None
    ) -> None:
        name, precoder, code, usual = scheme, None, None, 2
        if not isinstance(name, str):
            entries = numbers("the matrix", scheme, "streams", "streams")
            if entries.ndim > 3 or entries.size == 0:
                raise ValueError(
                    f"the array has the shape {list(entries.shape)}, "
                    "but must be [streams, streams] or [2K, streams, uses]"
                )
            name, text, usual = "custom", text_of(entries.astype(complex)), entries.shape[-2]
            precoder, code = (text, None) if entries.ndim == 2 else (None, text)
        streams = usual if streams is None else whole("streams", streams, 1, 6)
        self._adopt(_native.Code(name, str(constellation), streams, precoder, code), streams)

    def _adopt(self, native: _native.Code, streams: int | None = None) -> "Code":
        self._native = native
        self.scheme, self.constellation, self._rows, self.uses, self.bits = native.describe()
        self.streams = streams or self._rows
        # The kernels keep one beam as the first of two, with the power of both.
        self._gain = np.float32(np.sqrt(self._rows / self.streams))
        return self

    def _source(self) -> str | Complexes:
        """What makes this code again: its name, or the array that it was made from."""
        axes = self._native.own_axes()
        return self.scheme if axes == 0 else self.matrix if axes == 2 else self.dispersion

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self._source(), self.constellation, self.streams)

    def __repr__(self) -> str:
        scheme = source if isinstance(source := self._source(), str) else source.tolist()
        return f"Code({scheme!r}, {self.constellation!r}, streams={self.streams})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    @cached_property
    def points(self) -> Complexes:
        """The constellation by label. A codeword's bits are its symbols' labels in turn, each highest bit first.

        With a constellation for each beam there is no single list, and this raises ValueError.
        """
        strong, weak = self._native.points()
        if strong != weak:
            raise ValueError(f"{self.constellation} has two constellations: ask the code of each for its points")
        return np.array(strong, np.complex64)

    @cached_property
    def dispersion(self) -> Complexes:
        """[2K, streams, uses]: the dispersion matrices, as they were scaled. Adaptive has GCMB's."""
        entries = np.array(self._native.dispersion(), np.complex64).reshape(-1, self._rows, self.uses)
        return entries[:, : self.streams] / self._gain

    @cached_property
    def matrix(self) -> Complexes:
        """[streams * uses, symbols]: the matrix that takes a codeword's symbols to X.reshape(-1).

        A code that conjugates its symbols, such as Alamouti's, has none, and this raises ValueError.
        """
        of_real, of_imaginary = self.dispersion[0::2], self.dispersion[1::2]
        if not np.allclose(of_imaginary, 1j * of_real, atol=1e-5):
            raise ValueError(f"{self.scheme} conjugates its symbols, so no complex matrix describes it: see dispersion")
        return of_real.reshape(len(of_real), -1).T.copy()

    def plan(self, detector: str = "full", *, soft: bool = False) -> str:
        """The algorithm that `decode` runs with this `detector`, or `llrs` if `soft`, and its worst case."""
        return self._native.plan(detector, soft)

    def encode(self, bits: ArrayLike, *, ratio: ArrayLike | None = None) -> Complexes:
        """Takes zeros and ones [..., bits] to codewords [..., streams, uses].

        `ratio` is for the scheme adaptive: the second singular value of each codeword's channel over the first. Without
        it, adaptive is GCMB.
        """
        batch, entries = bits_of(bits, self.bits)
        x = np.empty((*batch, self._rows, self.uses), np.complex64)
        self._native.encode(entries, self._ratios(ratio, batch), x.reshape(-1))
        return x if self.streams == self._rows else x[..., :1, :] / self._gain

    def decode(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: ArrayLike,
        detector: str = "full",
        *,
        ratio: ArrayLike | None = None,
    ) -> Bits:
        """Decides the bits [..., bits] from y [..., rx, uses] and h [..., rx, streams], which includes the precoder.

        The batch axes broadcast. `noise_variance` is that of a complex entry of y: one number, or one for each
        codeword. `detector` is full (exact maximum likelihood), hybrid (the link's default), fast (the paper's, exact
        only on orthogonal beams), zf or mmse. `ratio` is as for `encode`. A search that takes over two million nodes
        gives its best answer so far, with a warning.
        """

        def kernel(detector: str, arrays: Any, answer: Bits) -> int:
            return self._native.decode(detector, arrays, answer.reshape(-1))

        return self._detect(kernel, np.uint8, detector, y, h, noise_variance, ratio)

    def llrs(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: ArrayLike,
        detector: str = "full",
        *,
        ratio: ArrayLike | None = None,
        priors: ArrayLike | None = None,
    ) -> Reals:
        """Like `decode`, but gives the max-log LLR ln P(0)/P(1) of each bit. A positive one means 0; in Sionna, 1.

        The detector full is exact. Only for a large code whose `plan` is a sphere search, one with more than four
        entries and more than 24 bits, does it clip at ±16.

        `priors` [..., bits] are LLRs from elsewhere, such as a FEC decoder, and need the detector full. The answer is
        then extrinsic: each bit's LLR takes in the priors of the other bits but not its own, so add `priors` to it for
        the a posteriori LLRs. A prior may be infinite.
        """
        known = None if priors is None else numbers("priors", priors, self.bits, real=True)
        if known is not None and np.isnan(known).any():
            raise ValueError("priors must not hold NaN")

        def kernel(detector: str, arrays: Any, answer: Reals) -> int:
            try:
                laid_out = np.empty(0, np.float32) if known is None else flat(known, np.float32, answer.shape)
            except ValueError:
                raise ValueError(f"priors must have the shape {list(answer.shape)}, or broadcast to it") from None
            return self._native.llrs(detector, arrays, laid_out, answer.reshape(-1))

        return self._detect(kernel, np.float32, detector, y, h, noise_variance, ratio)

    def _ratios(self, ratio: ArrayLike | None, batch: tuple[int, ...]) -> Reals:
        if ratio is None:
            return np.empty(0, np.float32)
        ratios = _for_each("ratio", ratio, batch)
        if not ((ratios >= 0) & (ratios <= 1)).all():
            raise ValueError("ratio is the weaker beam's singular value over the stronger's, so it must be from 0 to 1")
        return ratios

    def _detect(
        self,
        kernel: Callable[..., int],
        dtype: type[Scalar],
        detector: str,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: ArrayLike,
        ratio: ArrayLike | None,
    ) -> NDArray[Scalar]:
        y, h = numbers("y", y, "rx", self.uses), numbers("h", h, "rx", self.streams)
        rx = y.shape[-2]
        try:
            batch = np.broadcast_shapes(y.shape[:-2], h.shape[:-2])
        except ValueError:
            rx = 0
        if rx == 0 or h.shape[-2] != rx:
            raise ValueError(
                f"y has the shape {list(y.shape)} and h {list(h.shape)}, but they must be [..., rx, {self.uses}] and "
                f"[..., rx, {self.streams}], with the same rx of at least 1, and batch axes that broadcast"
            )
        if self.streams != self._rows:
            h = np.concatenate([h / self._gain, np.zeros_like(h)], axis=-1)
        noise = _for_each("noise_variance", noise_variance, batch if np.ndim(noise_variance) else ())
        is_soft = dtype is np.float32
        if not (np.isfinite(noise) & (noise > 0 if is_soft else noise >= 0)).all():
            raise ValueError(f"noise_variance must be finite, and {'above' if is_soft else 'at least'} 0")
        received, channels = (flat(array, np.complex64, batch + array.shape[-2:]) for array in (y, h))
        answer = np.empty((*batch, self.bits), dtype)
        if cut_short := kernel(detector, (rx, received, channels, noise, self._ratios(ratio, batch)), answer):
            warnings.warn(f"the searches of {cut_short} codewords were cut short, and may not be ML", RuntimeWarning, 3)
        return answer


def _for_each(name: str, values: ArrayLike, batch: tuple[int, ...]) -> Reals:
    array = numbers(name, values, real=True)
    # One that was shaped to scale the noise, as [..., 1, 1].
    if array.ndim == len(batch) + 2 and array.shape[-2:] == (1, 1):
        array = array[..., 0, 0]
    try:
        return flat(array, np.float32, batch)
    except ValueError:
        raise ValueError(
            f"{name} has the shape {list(array.shape)}, but must be one number, or {list(batch)}"
        ) from None
