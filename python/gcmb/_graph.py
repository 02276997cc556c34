"""A flowgraph with a user's functions in it."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Complexes, Reals, flat, numbers
from ._channel import Channel
from ._checksum import checksum
from ._feedback import End, Feedback, check_feedback
from ._frame import Frame, shape_frame, shape_received
from ._text import text_of

if TYPE_CHECKING:
    from ._native import _Received

Path = str | os.PathLike[str]
DetectorFunction = Callable[..., ArrayLike]
ChannelFunction = Callable[[Complexes], ArrayLike]
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

BUILT_IN_DETECTORS = ("hybrid", "fast", "full", "zf", "mmse")
GIVENS = "givens"
BUILT_IN_FEEDBACK = (GIVENS, "built-in", "builtin", "default", "gcmb", "ours")
# An infinite LLR means certainty. This stands for it, since sums of LLRs must stay finite.
CERTAINTY = 1e6


class Graph:
    """A flowgraph that is being set up, and the first exception that a function in it has raised."""

    def __init__(self, flowgraph: Path, settings: Mapping[str, Any] | None) -> None:
        self.native = _native.Flowgraph(flowgraph)
        # The workers hold this list, and must not hold the graph that holds them.
        self.exceptions: list[BaseException] = []
        for key, value in (settings or {}).items():
            self.native.set(checked_key(key), text_of(value))

    def use_detectors(self, detectors: Sequence[str | DetectorFunction]) -> tuple[str, list[str]]:
        """Sets the first of the `detectors`. Returns the key that chooses among them, and their names."""
        names, functions = _name(detectors, BUILT_IN_DETECTORS)
        block = self.native.use_detectors(
            {name: self._guard(_as_detector(name, own)) for name, own in functions.items()}
        )
        return self._choose(block, "detector", names, functions)

    def use_channels(self, channels: Sequence[ChannelFunction]) -> tuple[str, list[str]]:
        """Sets the first of the `channels`. Returns the key that chooses among them, and their names."""
        if not all(map(callable, channels)):
            raise ValueError("channel must be a function of the samples; the emulator's settings are channel.KEY")
        names, functions = _name(channels, ())
        block = self.native.use_channels({name: self._guard(_as_channel(name, own)) for name, own in functions.items()})
        return self._choose(block, "function", names, functions)

    def use_feedbacks(self, feedbacks: Sequence[Feedback | str | None]) -> tuple[str, list[str]]:
        """Sets the first of the `feedbacks`. Returns the key that chooses among them, and their names."""
        names: list[str] = []
        objects = {}
        for feedback in feedbacks:
            if feedback is None or isinstance(feedback, str):
                is_plain = (feedback or GIVENS).lower() in BUILT_IN_FEEDBACK
                names.append(GIVENS if is_plain else f"{GIVENS} {(feedback or '').removeprefix(GIVENS).strip()}")
                continue
            check_feedback(feedback)
            name = getattr(feedback, "name", None)
            stem = (name.strip() if isinstance(name, str) else "") or type(feedback).__name__
            names.append(_unused(f"own {stem}" if stem.split()[0] == GIVENS else stem, names))
            objects[names[-1]] = feedback
            self.native.add_feedback(names[-1], self._guard(self._ends_of(names[-1], feedback)))
        return self._choose("feedback", "codec", names, objects)

    def _ends_of(self, name: str, feedback: Feedback) -> Callable[..., tuple[object, object]]:
        guard = functools.partial(_guarded, self.exceptions)

        def make(*shape: int) -> tuple[object, object]:
            end = End(name, feedback, *shape)
            return guard(end.report), guard(end.precoder)

        return make

    def watch_frames(self, watchers: Sequence[Callable[[Frame], object]]) -> None:
        def hand_over(*arrays: Any) -> None:
            frame = shape_frame(*arrays)
            for watcher in watchers:
                watcher(frame)

        self.native.watch_frames(self._guard(hand_over))

    def _choose(self, block: str, key: str, names: list[str], functions: Mapping[str, object]) -> tuple[str, list[str]]:
        self.native.set(f"{block}.{key}", names[0])
        self.native.set(f"{block}.checksum", checksum(tuple(functions.values())))
        return f"{block}.{key}", names

    def _guard(self, function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        return _guarded(self.exceptions, function)


def _guarded(exceptions: list[BaseException], function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
    """The `function`, which now adds whatever it raises to `exceptions`."""

    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        try:
            return function(*arguments, **keywords)
        except BaseException as exception:
            exceptions.append(exception)
            raise

    return guarded


def _unused(stem: str, names: Sequence[str]) -> str:
    return next(name for name in (stem, *(f"{stem} {k + 2}" for k in range(len(names)))) if name not in names)


def checked_key(key: object) -> str:
    if not isinstance(key, str) or "." not in key:
        raise ValueError(f"the setting {key!r} is not of the form TABLE.KEY, such as channel.snr_db")
    return key


def _name(choices: Sequence[Any], taken: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """A name of its own for each of the `choices`, and the functions among them by name."""
    names: list[str] = []
    functions = {}
    for choice in choices:
        if not callable(choice):
            names.append(text_of(choice))
            continue
        inner = choice.func if isinstance(choice, functools.partial) else choice
        stem = getattr(inner, "__name__", type(inner).__name__).strip("<>").replace(";", ",")
        stem = f"own {stem}" if stem in taken or not stem else stem
        names.append(_unused(stem, names))
        functions[names[-1]] = choice
    return names, functions


def _wrong_shape(what: str, given: NDArray[Any], expected: tuple[int, ...], meaning: str) -> ValueError:
    return ValueError(f"{what} returned the shape {list(given.shape)}, but must return {list(expected)}: {meaning}")


def _as_detector(name: str, function: DetectorFunction) -> "Callable[[_Received], Reals]":
    def detect(received: "_Received") -> Reals:
        code, y, h, noise_variance, ratio = shape_received(received, -1)
        expected, what = (len(y), code.bits), f"the detector {name}"
        answer = function(code, y, h, noise_variance, **({} if ratio is None else {"ratio": ratio}))
        llrs = numbers(f"what {what} returns", answer, real=True)
        if llrs.shape != expected:
            raise _wrong_shape(what, llrs, expected, "an LLR for each bit of each codeword")
        if llrs.dtype.kind in "bu":
            raise ValueError(f"{what} returned {llrs.dtype}, but must return LLRs: for decided bits, 1 - 2.0 * bits")
        if np.isnan(llrs).any():
            raise ValueError(f"{what} returned NaN, for {np.isnan(llrs).sum()} of {llrs.size} LLRs")
        return flat(llrs, np.float32).clip(-CERTAINTY, CERTAINTY)

    return detect


def _as_channel(name: str, function: ChannelFunction) -> Callable[[Complexes, int, int], Complexes]:
    def carry(sent: Complexes, tx: int, rx: int) -> Complexes:
        what = f"the channel {name}"
        received = numbers(f"what {what} returns", function(sent.reshape(tx, -1)))
        # The emulator's own clock offset changes the count of samples.
        expected = (rx, received.shape[-1] if isinstance(function, Channel) else sent.size // tx)
        if received.shape != expected:
            raise _wrong_shape(what, received, expected, "as many samples as it was given, for each receive antenna")
        samples = flat(received, np.complex64)
        if not np.isfinite(samples).all():
            raise ValueError(f"{what} returned NaN or infinity, for {np.sum(~np.isfinite(samples))} samples")
        return samples

    return carry
