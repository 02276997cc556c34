"""Tells a user's functions from others of the same name, so that their stored results are not added up."""

import functools
import types
import zlib

import numpy as np

from ._channel import Channel
from ._feedback import Feedback

DEEPEST = 6


def checksum(functions: tuple[object, ...]) -> str:
    """Of their code, and of the numbers, texts, arrays and functions that they name. Of other objects, the type.

    Of a feedback, it covers the methods and the attributes.
    """
    return f"crc-{zlib.crc32(_describe(functions, 0).encode()):08x}"


def _describe(value: object, depth: int) -> str:
    if isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return str(zlib.crc32(value.tobytes()))
    parts = _parts(value) if depth < DEEPEST else ()
    return f"{type(value).__name__}({','.join(_describe(part, depth + 1) for part in parts)})"


def _parts(value: object) -> tuple[object, ...]:
    match value:
        case tuple():
            return value
        case functools.partial():
            return (value.func, value.args, *value.keywords.items())
        case types.MethodType():
            return (value.__func__,)
        case types.CodeType():
            return (value.co_code, value.co_consts, value.co_names)
        case types.FunctionType():
            named = [value.__globals__.get(name) for name in value.__code__.co_names]
            return (
                value.__code__,
                value.__defaults__,
                *(value.__kwdefaults__ or {}).items(),
                *(value.__closure__ or ()),
                *named,
            )
        case types.CellType():
            try:
                return (value.cell_contents,)
            except ValueError:
                return ()
        case Channel():
            return (*value._settings, value._seed, value.rms)
        case Feedback() if not isinstance(value, type):
            of_classes = [part for kind in type(value).__mro__[:-1] for part in vars(kind).values()]
            attributes = getattr(value, "__dict__", {}).values()
            return (*of_classes, *(tuple(part) if isinstance(part, list) else part for part in attributes))
    return (
        (vars(type(value)).get("__call__"),)
        if callable(value) and not isinstance(value, types.WrapperDescriptorType)
        else ()
    )
