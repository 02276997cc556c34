"""The channels of a run, as data to train on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._arrays import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Channels:
    """The channel of every frame that was received, at the head of that frame.

    The receiver's gain, and the common phase and delay that it gave each frame, are taken out. So `estimated - true` is
    the error of the estimate, and both change smoothly with time.

    Attributes:
        estimated: [frames, subcarriers, rx, tx]: what the receiver estimated.
        true: The emulator's propagation in the same shape, without the radios' impairments. None without an emulator.
        noise_variance: [frames]: that of a received complex entry, in the scale of the channels.
        time_s: [frames]: the time since the run's first frame.
        sequence: [frames]: each frame's number. A gap in the numbers means lost frames.
    """

    estimated: Complexes
    true: Complexes | None
    noise_variance: Reals
    time_s: NDArray[np.float64]
    sequence: NDArray[np.int64]


class ChannelLog:
    """Gathers the runs of frames that the link hands over."""

    def __init__(self) -> None:
        self._parts: list[Channels] = []

    def add(
        self,
        shape: list[int],
        sequences: list[int],
        times_s: list[float],
        noise_variances: list[float],
        estimated: Complexes,
        true: Complexes,
    ) -> None:
        known = true.reshape(-1, *shape) if true.size else None
        figures = np.array(noise_variances, np.float32), np.array(times_s), np.array(sequences, np.int64)
        self._parts.append(Channels(estimated.reshape(-1, *shape), known, *figures))

    def whole(self) -> Channels | None:
        """All that came, or None if no frame did. Call it only once the link has ended."""
        if len(self._parts) > 1:
            columns = zip(*(vars(part).values() for part in self._parts), strict=True)
            joined = [None if any(part is None for part in column) else np.concatenate(column) for column in columns]
            self._parts = [Channels(*joined)]  # type: ignore[arg-type]
        return next(iter(self._parts), None)
