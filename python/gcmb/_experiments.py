"""Sweeps of the link, simulations of the codes, and merging their results."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._feedback import Feedback
from ._graph import ChannelFunction, DetectorFunction, Graph, Path, checked_key
from ._notes import POLL_S, Notes, progress_bar
from ._plot import as_json, plot
from ._text import flags_of, text_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DETECTOR_KEYS = ("link.detector", "detector")
FEEDBACK_KEYS = ("feedback", "feedback.codec", "link.feedback")


class Rows(list[dict[str, Any]]):
    """One dictionary for each point, as `--json` prints it. `pandas.DataFrame(rows)` makes a table of them.

    A sweep's rows also have a key for each varied setting, such as row["channel.snr_db"].
    """

    def __add__(self, other: list[Any]) -> "Rows":  # type: ignore[override]
        return Rows([*self, *other])

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """See `gcmb.plot`."""
        return plot(self, ax, **options)


def _rows(experiment: _native.Experiment) -> Rows:
    rows = Rows()
    for row in json.loads(experiment.rows() or "[]"):
        varied = dict(row.get("varied", {}))
        # Users vary link.detector. With a function among its values, the setting is that of the block that calls it.
        for key in [key for key in varied if key.endswith(".detector")]:
            varied["link.detector"] = varied.pop(key)
        if "feedback.codec" in varied:
            varied["feedback"] = varied["feedback.codec"]
        rows.append(varied | row)
    return rows


def _conduct(
    work: Callable[[_native.Experiment], None], progress: bool | None, exceptions: Sequence[BaseException] = ()
) -> Rows:
    """Does the `work` on another thread, so that this one can show its progress and take Ctrl-C."""
    experiment, notes = _native.Experiment(), Notes()
    try:
        with ThreadPoolExecutor(1, "gcmb") as pool, progress_bar(progress, " points") as bar:
            try:
                future = pool.submit(work, experiment)
                while not wait([future], POLL_S).done:
                    done, bar.total, point = experiment.progress()
                    bar.set_postfix_str(point, refresh=False)
                    bar.update(done - bar.n)
                    notes.log()
            finally:
                experiment.interrupt()
    except KeyboardInterrupt as interruption:
        vars(interruption)["result"] = _rows(experiment)
        raise
    finally:
        notes.log()
    if failure := next(iter(exceptions), future.exception()):
        vars(failure)["result"] = _rows(experiment)
        raise failure
    return _rows(experiment)


def _values(key: str, values: Any) -> list[Any]:
    if isinstance(values, str):
        return _native.varied_values(key, values)
    return list(values) if isinstance(values, Iterable) else [values]


def sweep(
    flowgraph: Path = "loopback",
    settings: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Any] | None = None,
    detector: str | DetectorFunction | Sequence[str | DetectorFunction] | None = None,
    channel: ChannelFunction | Sequence[ChannelFunction] | None = None,
    feedback: Feedback | str | Sequence[Feedback | str | None] | None = None,
    progress: bool | None = None,
    **flags: Any,
) -> Rows:
    """Measures a flowgraph over some of its settings, as `gcmb sweep --json` does.

    Args:
        flowgraph: A name from `gcmb list`, or a TOML file.
        settings: Values by TABLE.KEY, as for --set.
        vary: For each TABLE.KEY a list of values, or a text such as "12:3:27". The first key is a plot's x axis. The
            values of link.detector may be functions as well as names, as in ["hybrid", f]. They then take turns frame
            by frame, as schemes do, and so meet the same fades. The values of the key "feedback" may be objects with
            the methods of `Feedback`, None for the built-in feedback, or its bits as in "4,2". In emulation they meet
            the same fades too, and each row has its ratios to the first.
        detector: A function as for `start`, for every point. A list is the same as varying link.detector.
        channel: A function as for `start`, or a list of them to vary.
        feedback: An object as for `start`, or a list of them to vary.
        progress: Turns the progress bar on or off.
        flags: Those of the command, such as modes=["gcmb/qam16", "svd/qam64+4"], frames=500,
            min_errors=100, seed=2, shard="3/8" or out="rows.csv".

    Ctrl-C raises KeyboardInterrupt. That, and any other exception, has the rows so far in its attribute result.
    """
    graph = Graph(flowgraph, settings)
    wanted = list((vary or {}).items())
    for key, given in (("link.detector", detector), ("channel", channel)):
        if given is not None and not callable(given) and not isinstance(given, str):
            wanted.append((key, given))
    if callable(detector):
        if any(key in DETECTOR_KEYS for key, _ in wanted):
            raise ValueError("detector is given and varied too: put the function among the values that are varied")
        graph.use_detectors([detector])
    elif isinstance(detector, str):
        graph.native.set("link.detector", detector)
    if callable(channel) or isinstance(channel, str):
        graph.use_channels([channel])

    if isinstance(feedback, list | tuple):
        wanted.append(("feedback", feedback))
    elif feedback is not None:
        if any(key in FEEDBACK_KEYS for key, _ in wanted):
            raise ValueError("feedback is given and varied too: put the object among the values that are varied")
        graph.use_feedbacks([feedback])  # type: ignore[list-item]

    varied = []
    for key, given in wanted:
        key = "link.detector" if key in DETECTOR_KEYS else key
        key = "feedback.codec" if key in FEEDBACK_KEYS else key
        values = _values(key, given) if key == "channel" else _values(checked_key(key), given)
        has_objects = key == "feedback.bits" and any(isinstance(value, Feedback) for value in values)
        if values and (key == "feedback.codec" or has_objects):
            varied.append(graph.use_feedbacks(values))
        elif key == "link.detector" and any(map(callable, values)):
            varied.append(graph.use_detectors(values))
        elif key == "channel" and values:
            varied.append(graph.use_channels(values))
        else:
            varied.append((key, [text_of(value) for value in values]))
    return _conduct(lambda own: own.sweep(graph.native, varied, flags_of(flags)), progress, graph.exceptions)


def ber(*, progress: bool | None = None, **flags: Any) -> Rows:
    """Simulates error rates against SNR, as `gcmb ber --json` does.

    The keywords are the command's flags, such as scheme=["gcmb", "svd"], snr=[18, 24] or min_errors=1000. code,
    precoder, channel and trace_delays may be arrays in place of files. `progress` and Ctrl-C work as for `sweep`.
    """
    with tempfile.TemporaryDirectory() as folder:
        for flag, name in (("channel", "array.npy"), ("trace_delays", "delays.npy")):
            if isinstance(flags.get(flag), np.ndarray):
                np.save(path := os.path.join(folder, name), flags[flag])
                flags[flag] = path
        return _conduct(lambda own: own.ber(flags_of(flags)), progress)


def merge(*parts: Path | Iterable[Any], **flags: Any) -> Rows:
    """Adds up the results of several shards or seeds, as `gcmb merge --json` does.

    Each part is a results file, or the rows of `sweep` or `ber`. A list of parts is taken too. The keywords are the
    command's flags, such as out="all.csv".
    """
    texts: list[tuple[str, str | None]] = []
    waiting = list(parts)
    while waiting:
        part = waiting.pop(0)
        if isinstance(part, str | os.PathLike):
            texts.append((os.fsdecode(part), None))
            continue
        items: list[Any] = [part] if isinstance(part, Mapping) else list(part)
        if all(isinstance(item, Mapping) for item in items):
            texts.append((f"part {len(texts) + 1}.json", as_json(items)))
        else:
            waiting[:0] = items
    return _conduct(lambda own: own.merge(texts, flags_of(flags)), False)
