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

    `scheme` is gcmb, pcmb, gc, pc, fpmb, svd, adaptive, one-beam (or mrt), alamouti or sm. It may also be a square
    matrix of your own, which is scaled to unit power and sent as FPMB's is. `constellation` is qam4, qam16, qam64,
    qam256, hex4, hex16 or hex64, or for svd one for each beam, such as qam64+16. `streams` is 2, 3, 4 or 6, or 1 for
    one-beam. It defaults to the size of the matrix, or else to 2.

    The entries of X have unit mean power, and the receiver gets y = h @ X + noise. gcmb's SNR is streams /
    noise_variance, on a channel whose entries have unit mean power.

    Attributes:
        scheme: The scheme's name, which is custom for a matrix.
        constellation: The constellation's name.
        streams: The rows of a codeword. One-beam with several streams puts all their power into the first.
        uses: The columns of a codeword.
        bits: The bits that a codeword carries.
    """

    def __init__(
        self, scheme: str | ArrayLike = "gcmb", constellation: str = "qam16", streams: int | None = None
    ) -> None:
        name, matrix, usual = scheme, None, 2
        if not isinstance(name, str):
            entries = numbers("the matrix", scheme, "streams", "streams")
            if entries.ndim != 2:
                raise ValueError(f"the matrix has the shape {list(entries.shape)}, but must be [streams, streams]")
            name, matrix, usual = "custom", text_of(entries.astype(complex)), len(entries)
        streams = usual if streams is None else whole("streams", streams, 1, 6)
        self._adopt(_native.Code(name, str(constellation), streams, matrix), streams)

    def _adopt(self, native: _native.Code, streams: int | None = None) -> "Code":
        self._native = native
        self.scheme, self.constellation, self._rows, self.uses, self.bits = native.describe()
        self.streams = streams or self._rows
        # The kernels keep one beam as the first of two, with the power of both.
        self._gain = np.float32(np.sqrt(self._rows / self.streams))
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Code, (self.matrix if self.scheme == "custom" else self.scheme, self.constellation, self.streams)

    def __repr__(self) -> str:
        scheme = self.matrix.tolist() if self.scheme == "custom" else self.scheme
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
    def matrix(self) -> Complexes:
        """[streams * uses, symbols]: the matrix that takes a codeword's symbols to X.reshape(-1).

        Alamouti's code conjugates its symbols, so it has none, and this raises ValueError. Adaptive has GCMB's.
        """
        entries = np.array(self._native.symbol_matrix(), np.complex64).reshape(self._rows * self.uses, -1)
        return entries[: self.streams * self.uses] / self._gain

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
        return self._detect(self._native.decode, np.uint8, detector, y, h, noise_variance, ratio)

    def llrs(
        self,
        y: ArrayLike,
        h: ArrayLike,
        noise_variance: ArrayLike,
        detector: str = "full",
        *,
        ratio: ArrayLike | None = None,
    ) -> Reals:
        """Like `decode`, but gives the max-log LLR ln P(0)/P(1) of each bit. A positive one means 0; in Sionna, 1.

        The detector full is exact, except that it clips at ±16 where a codeword has more than two streams and more
        than 24 bits. Where the Golden code's beams are not orthogonal, hybrid is far quicker, and nearly as good.
        """
        return self._detect(self._native.llrs, np.float32, detector, y, h, noise_variance, ratio)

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
        if cut_short := kernel(
            detector, (rx, received, channels, noise, self._ratios(ratio, batch)), answer.reshape(-1)
        ):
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
