"""Python's values as the settings and flags of the command."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def text_of(value: Any) -> str:
    """`value` as a user would type it. None leaves a setting unset."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, Mapping):
        return ",".join(f"{key}={text_of(item)}" for key, item in value.items())
    if isinstance(value, complex | np.complexfloating):
        return f"{float(value.real)}{float(value.imag):+}i"
    if not isinstance(value, Iterable) or getattr(value, "ndim", None) == 0:
        return str(value).removesuffix(".0")
    items = list(np.asarray(value) if hasattr(value, "__array__") else value)
    if items and all(np.ndim(item) == 1 for item in items):
        return "[" + "; ".join(" ".join(map(text_of, row)) for row in items) + "]"
    if items and all(np.ndim(item) == 2 for item in items):
        return "[" + " | ".join(text_of(matrix)[1:-1] for matrix in items) + "]"
    return ",".join(map(text_of, items))


def flags_of(keywords: Mapping[str, Any]) -> list[str]:
    """The command's flags: `min_errors=5` is `--min-errors=5`, True is a flag alone, and None or False is no flag."""
    given = {"--" + key.replace("_", "-"): value for key, value in keywords.items()}
    return [
        flag if value is True else f"{flag}={text_of(value)}"
        for flag, value in given.items()
        if value is not None and value is not False
    ]
