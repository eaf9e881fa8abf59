"""Right-hand sides that other processes can import."""

import numpy as np


def decay(t, y, p):
    return -p[0] * y


def switching(t, y, p):
    if y[0] > p[0]:
        return [y[1], -y[0] - (1 if t % 3 < 1 else 0)]
    return [y[1], -p[1] * y[0]]


def fragile(t, y, p):
    if p[0] == 1:
        return y**2
    if p[0] == 2 and t > 1.5:
        raise KeyError("late")
    return -y if p[0] < 3 else y * np.nan


def unrecordable(t, y, p):
    return -p[0] * np.fft.irfft(np.fft.rfft(np.tile(y, 40)))[:2]
