"""What the command would write to standard error: log lines, and a progress bar."""

import logging
import sys
from typing import TYPE_CHECKING, NoReturn

from . import _native

if TYPE_CHECKING:
    from tqdm import tqdm

LOGGER = logging.getLogger("gcmb")
WARNING = "warning: "
POLL_S = 0.1


class Notes:
    """Passes the link's notes to the logger gcmb, each once."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def log(self) -> None:
        for line in _native.take_notes():
            if line not in self._said:
                self._said.add(line)
                LOGGER.log(logging.WARNING if line.startswith(WARNING) else logging.INFO, line.removeprefix(WARNING))


def progress_bar(is_wanted: bool | None, unit: str, total: float | None = None) -> "tqdm[NoReturn]":
    """A bar that, unless the user has said, shows only on a terminal and in a notebook."""
    from tqdm import tqdm

    if is_wanted is None:
        is_wanted = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, unit=unit, disable=not is_wanted, leave=False, miniters=0)
