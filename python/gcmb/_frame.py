"""One received frame, as arrays."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ._arrays import Bits, Complexes, Reals
from ._code import Code

if TYPE_CHECKING:
    from ._native import _Received


@dataclass(frozen=True, eq=False)
class Frame:
    """A frame as the receiver saw it. `code.llrs(y, h, noise_variance, ratio=ratio)` detects it again.

    The channels are the receiver's estimates, after its own gain and phase corrections. The receiver scales each frame
    to the same level, so y, h and channel are `gain` times what the antennas got, and each frame has a phase and a
    delay of its own. For channels that line up from frame to frame, run with keep_channels=True.

    Attributes:
        sequence: The frame's number. A gap in the numbers means lost frames.
        code: The code that it was sent with.
        y: [subcarriers, codewords, rx, uses]: the received symbols.
        h: [subcarriers, codewords, rx, streams]: the channel of each codeword, with the precoder in it.
        noise_variance: That of a complex entry of y. Where the noise is uneven, y and h are scaled to even it out.
        ratio: [subcarriers, codewords]: what an adaptive precoder followed, or None.
        channel: [subcarriers, rx, tx]: the channel itself, at the head of the frame.
        precoder: [subcarriers, tx, streams]: the precoder that the transmitter used. Under a user's feedback it is
            what the receiver measured of that.
        bits: [subcarriers, codewords, code.bits]: the bits sent, after any FEC encoder. They are None for a frame of a
            file or of packets whose CRC fails, because the receiver cannot know them.
        llrs: The LLRs of those bits, from the link's detector. A positive one means 0.
        gain: The factor by which the receiver scaled this frame.
    """

    sequence: int
    code: Code
    y: Complexes
    h: Complexes
    noise_variance: float
    ratio: Reals | None
    channel: Complexes
    precoder: Complexes
    bits: Bits | None
    llrs: Reals
    gain: float = 1.0


def shape_received(received: "_Received", *batch: int) -> tuple[Code, Complexes, Complexes, float, Reals | None]:
    """The code, y, h, noise_variance and ratio of a frame, with these batch axes."""
    native, rx, y, h, noise_variance, ratios = received
    code = Code.__new__(Code)._adopt(native)
    ratio = ratios.reshape(batch) if ratios.size else None
    return code, y.reshape(*batch, rx, code.uses), h.reshape(*batch, rx, code.streams), noise_variance, ratio


def shape_frame(
    sequence: int,
    carriers: int,
    received: "_Received",
    channel: Complexes,
    precoder: Complexes,
    bits: Bits | None,
    llrs: Reals,
    gain: float,
) -> Frame:
    code, y, h, noise_variance, ratio = shape_received(received, carriers, -1)
    channel, precoder = channel.reshape(carriers, y.shape[-2], -1), precoder.reshape(carriers, -1, code.streams)
    llrs = llrs.reshape(carriers, -1, code.bits)
    bits = None if bits is None else bits.reshape(llrs.shape)
    return Frame(sequence, code, y, h, noise_variance, ratio, channel, precoder, bits, llrs, gain)
