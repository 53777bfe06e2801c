"""Sensor error: a fixed offset per channel, noise and quantisation, together inside the stated accuracy."""

import numpy as np

from battery.arrays import Floats

_BLOCK = 256


class Sensor:
    def __init__(self, accuracy: float, step: float, channels: int, seed: list[int]) -> None:
        self._random = np.random.default_rng(seed)
        self._accuracy, self._step = accuracy, step
        self._offset = self._random.uniform(-0.4, 0.4, channels) * accuracy
        self._errors: list[Floats] = []

    def read(self, truth: Floats) -> Floats:
        return np.asarray(np.rint((truth + self._error()) / self._step) * self._step)

    def read_one(self, truth: float) -> float:
        return float(round((truth + self._error().item(0)) / self._step) * self._step)

    def _error(self) -> Floats:
        if not self._errors:
            noise = self._random.normal(0, 0.15, (_BLOCK, len(self._offset))).clip(-0.5, 0.5) * self._accuracy
            self._errors = list(noise + self._offset)
        return self._errors.pop()
