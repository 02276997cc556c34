"""Feedback in plain NumPy, for the tests and for the processes that they start."""

import numpy as np


def beams(h):
    return np.linalg.svd(h)[2].conj().transpose(0, 2, 1).astype(np.complex64)


class Exact:
    def __init__(self, columns=slice(2), scale=1):
        self.columns, self.scale = columns, scale

    def report(self, h, noise_variance, time_s):
        v = beams(h)[..., self.columns]
        return bytes([v.shape[1], v.shape[2]]) + v.tobytes()

    def precoder(self, report, time_s):
        return self.scale * np.frombuffer(report, np.complex64, offset=2).reshape(-1, *report[:2]).astype(complex)


class Differential:
    """Sends the change of V in half precision. After a lost report the two ends disagree, unknown to the receiver."""

    v = 0

    def report(self, h, noise_variance, time_s):
        step = np.ascontiguousarray(beams(h) - self.v).view(np.float32).astype(np.float16)
        self.precoder(step.tobytes(), time_s)
        return step.tobytes()

    def precoder(self, report, time_s):
        self.v = self.v + np.frombuffer(report, np.float16).astype(np.float32).view(np.complex64).reshape(-1, 2, 2)
        return self.v


class Selection:
    """One bit for each subcarrier but the last, so that the report is no whole number of bytes."""

    def report(self, h, noise_variance, time_s):
        return np.diff((abs(h[:-1]) ** 2).sum(1))[:, 0] > 0

    def precoder(self, report, time_s):
        return np.where(np.append(report, 0)[:, None, None], np.eye(2)[::-1], np.eye(2))
