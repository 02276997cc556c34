"""SVD beamforming."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Complexes, Reals, flat, numbers, whole
from ._text import text_of

MOST_ANTENNAS = 64
MOST_STREAMS = 6


class Beams(NamedTuple):
    """The strongest beams of some channels, the strongest first.

    Attributes:
        v: [..., tx, streams]: the precoder, so that a detector's channel is h @ v.
        gains: [..., streams]: the singular values of h.
    """

    v: Complexes
    gains: Reals


def beams(h: ArrayLike, streams: int | None = None, bits: str | tuple[int, int] = "exact") -> Beams:
    """The SVD beams of the channels h [..., rx, tx], with up to 64 antennas on each side.

    `streams` defaults to as many as the antennas carry, up to 6. `bits` is exact, or "9,7", "7,5", "6,4" or "4,2": the
    precoder is then the one that the link's feedback gives with so many bits for each Givens angle.
    """
    h = numbers("h", h, "rx", "tx")
    *batch, rx, tx = h.shape
    if not 1 <= min(rx, tx) <= max(rx, tx) <= MOST_ANTENNAS:
        raise ValueError(
            f"h has the shape {list(h.shape)}, but must be [..., rx, tx] with 1 to 64 antennas on each side"
        )
    most = min(rx, tx, MOST_STREAMS)
    streams = most if streams is None else whole("streams", streams, 1, most)
    v, gains = np.empty((*batch, tx, streams), np.complex64), np.empty((*batch, streams), np.float32)
    _native.beams((rx, tx, streams), text_of(bits), flat(h, np.complex64), v.reshape(-1), gains.reshape(-1))
    return Beams(v, gains)
