"""The channel emulator."""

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
