"""Golden Coded Multiple Beamforming: kernels on NumPy arrays, and the live link with your own blocks in it.

The kernels are `Code`, `Ldpc`, `beams`, `Channel` and `draw_channels`. The experiments are `run`, `start`, `sweep`,
`ber` and `merge`, and `plot` draws their rows. `Feedback` describes CSI feedback of your own. Bad input raises
ValueError, and a failure while running raises RuntimeError.

An LLR is ln P(0)/P(1), so a positive one means the bit 0. Sionna's sign is the opposite.
"""

import warnings as _warnings

from . import _native
from ._beams import Beams, beams
from ._channel import Channel, draw_channels
from ._code import Code
from ._dataset import Channels
from ._experiments import Rows, ber, merge, sweep
from ._feedback import Feedback
from ._frame import Frame
from ._ldpc import Ldpc
from ._link import Link, Summary, run, start
from ._plot import plot

__all__ = [
    "Beams",
    "Channel",
    "Channels",
    "Code",
    "Feedback",
    "Frame",
    "Ldpc",
    "Link",
    "Rows",
    "Summary",
    "beams",
    "ber",
    "draw_channels",
    "merge",
    "plot",
    "run",
    "start",
    "sweep",
]
__version__: str = _native.VERSION

# Pickles then hold the public names, which stay when files move.
for _public in (Beams, Channel, Channels, Code, Feedback, Frame, Ldpc, Rows, Summary):
    _public.__module__ = __name__

try:
    _native.select_simd_path()
except ValueError as _error:
    _warnings.warn(str(_error), stacklevel=2)
