"""The channel emulator, and draws of H from its models."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Complexes, flat, numbers, whole
from ._notes import Notes
from ._text import text_of


class Channel:
    """The link's channel emulator, for a stream of samples: fading, delay, noise and the impairments of radios.

    The keywords are the settings of a channel_emulator, which `gcmb list` names, such as model="tdl-a", snr_db=20,
    doppler_hz=5 or preset="cheap-boards". The delay is random unless delay_samples is given. There are 1 to 8
    antennas on each side.

    The SNR is that of the link's OFDM signal, which occupies 52/64 of the band. `rms` is the root mean square of your
    samples on each antenna. It defaults to the link's own, which is 0.2 at two antennas.

    Attributes:
        tx: The transmit antennas.
        rx: The receive antennas.
        rms: The level that the SNR refers to.
    """

    def __init__(
        self,
        tx: int = 2,
        rx: int = 2,
        sample_rate: float = 20e6,
        *,
        seed: int = 1,
        rms: float | None = None,
        **settings: Any,
    ) -> None:
        link = {"link.tx_antennas": tx, "link.rx_antennas": rx, "link.sample_rate": sample_rate}
        self._settings = [(key, text_of(value)) for key, value in (link | settings).items()]
        self._seed = whole("seed", seed, 0, 2**64 - 1)
        self._emulators = [_native.Emulator(self._settings, self._seed, 0)]
        Notes().log()
        self.tx, self.rx, self._link_rms = self._emulators[0].describe()
        self.rms = self._link_rms if rms is None else rms
        if not 0 < self.rms < math.inf:
            raise ValueError(f"rms is {rms}, but must be above 0")
        # Each stream's samples that the last call held back, to give all streams one length.
        self._held: dict[int, Complexes] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts from the beginning."""
        return self.__dict__ | {"_emulators": [], "_held": {}}

    def __call__(self, samples: ArrayLike) -> Complexes:
        """Takes samples [..., tx, n] to [..., rx, n]. With clock_ppm set, a few more or fewer come out.

        Each place along the batch axes has a channel of its own, and the next call goes on where this one ended.
        """
        samples = numbers("samples", samples, self.tx, "n")
        scale, streams = np.float32(self.rms / self._link_rms), math.prod(samples.shape[:-2])
        sent = flat(samples, np.complex64) / scale
        if not np.isfinite(sent).all():
            raise ValueError("samples hold NaN or infinity")
        if sent.size == 0:
            return np.empty((*samples.shape[:-2], self.rx, samples.shape[-1]), np.complex64)
        self._emulators += [
            _native.Emulator(self._settings, self._seed, k) for k in range(len(self._emulators), streams)
        ]
        outputs = []
        for stream, own in enumerate(sent.reshape(streams, -1)):
            new = self._emulators[stream].process(own).reshape(self.rx, -1)
            outputs.append(np.concatenate([self._held.get(stream, new[:, :0]), new], axis=1))
        count = min(output.shape[1] for output in outputs)
        self._held.update(enumerate(output[:, count:].copy() for output in outputs))
        received: Complexes = np.stack([output[:, :count] for output in outputs])
        received *= scale
        return received.reshape(*samples.shape[:-2], self.rx, count)


def draw_channels(
    count: int,
    model: str = "tdl-a",
    tx: int = 2,
    rx: int = 2,
    *,
    interval_s: float | None = None,
    fft_size: int = 64,
    sample_rate: float = 20e6,
    seed: int = 1,
    **settings: Any,
) -> Complexes:
    """Draws H from one of the channel models: [count, subcarriers, rx, tx], with entries of unit mean power.

    Args:
        count: The number of channels.
        model: tdl-a to tdl-e, flat, clustered, awgn, trace, or rayleigh, whose subcarriers are independent.
        tx: The transmit antennas, up to 64.
        rx: The receive antennas, up to 64.
        interval_s: Unless it is None, the channels are not independent, but one that fades, seen at this interval.
        fft_size: That of the link on whose data subcarriers H is given, in rising frequency.
        sample_rate: That link's rate.
        seed: The same seed gives the same channels.
        settings: The emulator's settings of the propagation, such as delay_spread_ns=100, doppler_hz=20, clusters=2,
            tx_correlation=0.5 or trace="room.npy".
    """
    tx, rx, fft_size = whole("tx", tx, 1, 64), whole("rx", rx, 1, 64), whole("fft_size", fft_size, 64, 1024)
    if not 0 < sample_rate < math.inf or not 0 <= (interval_s or 0) < math.inf:
        raise ValueError(f"sample_rate is {sample_rate} and interval_s {interval_s}, but both must be positive")
    texts = [(key, text_of(value)) for key, value in ({"model": model} | settings).items()]
    count, seed = whole("count", count, 0, 2**40), whole("seed", seed, 0, 2**64 - 1)
    channels = _native.draw_channels(count, (tx, rx, fft_size, sample_rate), interval_s, texts, seed)
    Notes().log()
    return channels.reshape(count, 3 * fft_size // 4, rx, tx)
