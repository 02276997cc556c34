"""Running a flowgraph."""

import atexit
import json
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from . import _native
from ._dataset import ChannelLog, Channels
from ._feedback import Feedback
from ._frame import Frame
from ._graph import ChannelFunction, DetectorFunction, Graph, Path
from ._notes import POLL_S, Notes, progress_bar
from ._text import flags_of, text_of


class Summary(dict[str, Any]):
    """A run's figures, with the keys of `gcmb run --json`.

    Attributes:
        text: The same as the command prints it.
        frames: The frames received, if the run had keep_frames=True.
        channels: The channels of those frames, if the run had keep_channels=True, has ended, and received any.
    """

    text: str
    frames: list[Frame]
    channels: Channels | None = None


class _Waiter(threading.Thread):
    """Waits for a link's end, which also keeps its watchdogs going while the user's program does other things."""

    def __init__(self, running: _native.Running) -> None:
        super().__init__(name="gcmb-waiter", daemon=True)
        self.running, self.ended = running, threading.Event()
        self.failure: Exception | None = None

    def run(self) -> None:
        try:
            self.running.wait()
        except Exception as failure:
            self.failure = failure
        self.ended.set()


@atexit.register
def _stop_all() -> None:
    """Lets each link close its files and radios, while Python can still run its functions."""
    for waiter in threading.enumerate():
        if isinstance(waiter, _Waiter):
            waiter.running.stop()
            waiter.ended.wait()


class Link:
    """A running flowgraph, from `start`. It stops at the end of a `with` block, or once nothing refers to it."""

    def __init__(self, graph: Graph, flags: list[str], frames: list[Frame], channels: ChannelLog | None = None) -> None:
        self._channels = channels or ChannelLog()
        self._exceptions, self._frames, self._notes = graph.exceptions, frames, Notes()
        try:
            self._running = graph.native.start(flags)
        except RuntimeError:
            if graph.exceptions:
                raise graph.exceptions[0] from None
            raise
        finally:
            self._notes.log()
        self._waiter = _Waiter(self._running)
        weakref.finalize(self, self._running.stop)
        self._waiter.start()

    def __enter__(self) -> "Link":
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._end()
        if kind is None:
            self.wait()

    @property
    def has_ended(self) -> bool:
        """Whether it has ended, by itself, by a stop or by a failure."""
        return self._waiter.ended.is_set()

    def summary(self) -> Summary:
        """The figures so far."""
        figures, text = self._running.summary()
        summary = Summary(json.loads(figures))
        summary.text, summary.frames = text, list(self._frames)
        summary.channels = self._channels.whole() if self.has_ended else None
        self._notes.log()
        return summary

    def set(self, key: str, value: Any) -> None:
        """Changes a setting at once. The totals run on, and the counter live_changes says that they mix settings.

        These can be changed: channel.snr_db, channel.doppler_hz, link.constellation, feedback.off (True loses every
        report), and on radios tx.gains and rx.gains.
        """
        self._running.set(key, text_of(value))

    def watch(self, interval: float = 1.0) -> Iterator[Summary]:
        """Yields the figures every so many seconds, and the final ones at the end."""
        while not self._waiter.ended.wait(interval):
            yield self.summary()
        yield self.wait()

    def wait(self) -> Summary:
        """Waits for the end, and returns the final figures.

        If the link failed, this raises what it failed with, whose attribute result has the figures so far.
        """
        self._waiter.ended.wait()
        summary = self.summary()
        if failure := next(iter(self._exceptions), self._waiter.failure):
            vars(failure)["result"] = summary
            raise failure
        return summary

    def stop(self) -> Summary:
        """Sends no more frames, and then waits for those that are on their way."""
        self._end()
        return self.wait()

    def _end(self) -> None:
        self._running.stop()
        self._waiter.ended.wait()


def start(
    flowgraph: Path = "loopback",
    settings: Mapping[str, Any] | None = None,
    *,
    frames: int | None = None,
    seconds: float | None = None,
    seed: int | None = None,
    paced: bool = False,
    detector: str | DetectorFunction | None = None,
    channel: ChannelFunction | None = None,
    feedback: Feedback | str | None = None,
    keep_frames: bool = False,
    keep_channels: bool = False,
    on_frame: Callable[[Frame], object] | None = None,
    **flags: Any,
) -> Link:
    """Starts a flowgraph, and returns at once.

    Args:
        flowgraph: A name from `gcmb list`, a TOML file, or a file with the JSON summary of a run to repeat.
        settings: Values by TABLE.KEY, as for --set. link.code and link.precoder may be arrays.
        frames: Ends after so many frames.
        seconds: Ends after so much signal time.
        seed: The same seed gives the same counts in emulation. The default is 1.
        paced: Holds an emulation or a replay to the sample rate.
        detector: A function f(code, y, h, noise_variance) that gives what `Code.llrs` does. It is called for each
            frame, with one batch axis over the codewords. For the scheme adaptive it also gets the keyword ratio.
        channel: A function from samples [tx, n] to [rx, n], in place of the emulator. It is called for each frame in
            order, and once more at the end, to push the last frame through any delay.
        feedback: An object with the methods of `Feedback`, in place of the built-in predictor, codec and beam rule.
        keep_channels: Keeps the estimated and the true channel of each frame in the summary's attribute channels.
        keep_frames: Keeps each received `Frame` in the summary's attribute frames. One takes about 0.2 MB.
        on_frame: A function that is called with each received `Frame`.
        flags: Those of `gcmb run`: threads, save_channel, save_symbols and save_frames.

    The functions are called on the link's own threads. An exception in one ends the link, and is raised from
    `Link.wait`.
    """
    graph = Graph(flowgraph, settings)
    kept: list[Frame] = []
    if callable(detector):
        graph.use_detectors([detector])
    elif detector is not None:
        graph.native.set("link.detector", text_of(detector))
    if channel is not None:
        graph.use_channels([channel])
    if feedback is not None:
        graph.use_feedbacks([feedback])
    channels = ChannelLog()
    if keep_channels:
        graph.native.watch_channels(channels.add)
    if watchers := [watcher for watcher in (kept.append if keep_frames else None, on_frame) if watcher]:
        graph.watch_frames(watchers)
    limits = {"frames": frames, "seconds": seconds, "seed": seed, "unpaced": not paced}
    return Link(graph, flags_of(limits | flags), kept, channels)


def run(
    flowgraph: Path = "loopback",
    settings: Mapping[str, Any] | None = None,
    *,
    frames: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Summary:
    """Runs a flowgraph to its end, as `gcmb run --json` does. It takes the arguments of `start`.

    `progress` turns the progress bar on or off. Ctrl-C stops the link and raises KeyboardInterrupt, whose attribute
    result has the summary so far.
    """
    with start(flowgraph, settings, frames=frames, **options) as link:
        try:
            with progress_bar(progress, " frames", frames if isinstance(frames, int) else None) as bar:
                while not link._waiter.ended.wait(POLL_S):
                    link._notes.log()
                    if not bar.disable:
                        bar.update(link.summary()["frames_sent"] - bar.n)
        except KeyboardInterrupt as interruption:
            link._end()
            vars(interruption)["result"] = link.summary()
            raise
    return link.summary()
