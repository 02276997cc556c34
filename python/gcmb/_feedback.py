"""A user's object as the link's feedback."""

import copy
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Complexes, flat, numbers


@runtime_checkable
class Feedback(Protocol):
    """What takes the place of the built-in predictor, codec and beam rule. Any object with these two methods will do.

    Each end of the link gets a deep copy, so the object may keep state, and only the reports pass between the ends.
    Results call it by its attribute name, or else by its class.
    """

    def report(self, h: Complexes, noise_variance: float, time_s: float, /) -> bytes | ArrayLike | None:
        """At the receiver, for each frame: returns bytes, an array of bits, or None to send nothing this time.

        h is the estimated channel, [subcarriers, rx, tx], with noise_variance in the same scale. A report may have up
        to 65,000 bytes, and on a two-way link what a frame has room for.
        """

    def precoder(self, report: Any, time_s: float, /) -> ArrayLike:
        """At the transmitter, for each report that arrives: returns the precoder, [subcarriers, tx, streams].

        The report is bytes, or a flat array of bits if it was sent as bits. time_s is when the precoder will first be
        used. The precoder need not be unitary, and is scaled to the link's power over the frame.
        """


def check_feedback(feedback: object) -> None:
    if isinstance(feedback, type):
        raise ValueError(f"feedback must be an object, and not its class: write {feedback.__name__}()")
    if missing := [name for name in ("report", "precoder") if not callable(getattr(feedback, name, None))]:
        raise ValueError(f"the feedback {feedback!r} has no method {' or '.join(missing)}: see help(gcmb.Feedback)")


class End:
    """One end's copy of a user's feedback, which takes and gives flat arrays. `used` is the streams that carry data."""

    def __init__(self, name: str, feedback: Feedback, carriers: int, rx: int, tx: int, streams: int, used: int) -> None:
        try:
            self._feedback = copy.deepcopy(feedback)
        except Exception as error:
            raise ValueError(f"the feedback {name} cannot be copied for each end of the link: {error}") from error
        self._name, self._used = name, used
        self._h_shape, self._v_shape = (carriers, rx, tx), (carriers, tx, streams)

    def report(self, h: Complexes, noise_variance: float, time_s: float) -> tuple[bytes, int | None] | None:
        report = self._feedback.report(h.reshape(self._h_shape), noise_variance, time_s)
        if report is None:
            return None
        if isinstance(report, bytes | bytearray | memoryview):
            return bytes(report), None
        bits = np.asarray(report)
        if bits.ndim == 0 or bits.dtype.kind not in "biuf" or not ((bits == 0) | (bits == 1)).all():
            given = f"an array of {bits.dtype} that is not all 0 and 1" if bits.ndim else type(report).__name__
            raise ValueError(
                f"{self._name}.report returned {given}, but must return bytes, an array of bits or None: "
                "an array's .tobytes() gives its bytes"
            )
        return np.packbits(bits.astype(bool), bitorder="little").tobytes(), bits.size

    def precoder(self, report: bytes, bits: int | None, time_s: float) -> Complexes:
        sent = report if bits is None else np.unpackbits(np.frombuffer(report, np.uint8), count=bits, bitorder="little")
        answer, (carriers, tx, streams) = self._feedback.precoder(sent, time_s), self._v_shape
        v = numbers(f"what {self._name}.precoder returns", answer) if answer is not None else np.empty(())
        if v.shape == (carriers, tx, self._used) and self._used < streams:
            v = np.pad(v, ((0, 0), (0, 0), (0, streams - self._used)))
        if v.shape != self._v_shape:
            raise ValueError(
                f"{self._name}.precoder returned {'None' if answer is None else f'the shape {list(v.shape)}'}, "
                f"but must return {list(self._v_shape)}: subcarriers, tx, streams"
            )
        # The link refuses NaN and zeros.
        if v.dtype == np.complex64:
            return v.ravel()
        # Any scale is allowed, even one that single precision cannot hold.
        largest = abs(v).max()
        return flat(v / largest if 0 < largest < np.inf else v, np.complex64)
