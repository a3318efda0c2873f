"""Signals without a heartbeat: noise of many kinds, and synthetic fibrillation.

All are (leads, samples) at the network's input rate, with a spread of about 1.
"""

import numpy as np
from scipy.signal import lfilter

from mobiwave.core.ecg import filters
from mobiwave.core.ecg.network import INPUT_HZ
from training.batches import noise_record
from training.examples import interpolated


class Artefacts:
    def __init__(self, random: np.random.Generator):
        self.random = random
        self.recorded = {name: noise_record(name) for name in ("bw", "em", "ma")}

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """Uniform on a logarithmic scale."""
        return low * (high / low) ** self.random.random()

    def real(self, name: str, shape: tuple[int, int]) -> np.ndarray:
        """Recorded noise, a little faster or slower, and sometimes backwards."""
        source, positions = self.recorded[name], np.arange(shape[1]) * self.between(0.7, 1.5)
        length = int(positions[-1]) + 2
        starts = self.random.integers(source.shape[1] - length, size=shape[0])
        if self.chance(0.5):  # as the two channels were recorded, at one time
            starts[:2] = starts[0]
        side = self.random.integers(2)
        rows = [source[(side + k) % 2, at : at + length] for k, at in enumerate(starts)]
        x = interpolated(np.array(rows), positions) * self.random.choice([-1, 1])
        return x[:, ::-1] if self.chance(0.2) else x

    def band(self, low_hz: float, high_hz: float, shape: tuple[int, int]) -> np.ndarray:
        """Gaussian noise between two frequencies."""
        size = 1 << int(shape[1]).bit_length()
        hz = np.fft.rfftfreq(size, 1 / INPUT_HZ) + 1e-3
        order = self.random.choice([1, 2, 4])
        gain = 1 / np.sqrt((1 + (low_hz / hz) ** (2 * order)) * (1 + (hz / high_hz) ** (2 * order)))
        x = np.fft.irfft(np.fft.rfft(self.random.normal(size=(shape[0], size))) * gain)
        return x[:, : shape[1]] / x.std()

    def hiss(self, shape: tuple[int, int]) -> np.ndarray:
        if self.chance(0.3):
            return self.real("ma", shape)
        return self.band(self.between(0.05, 15), self.between(25, 100), shape)

    def motion(self, shape: tuple[int, int]) -> np.ndarray:
        if self.chance(0.4):
            return self.real("em" if self.chance(0.8) else "bw", shape)
        high_hz = self.between(3, 14) if self.chance(0.8) else self.between(0.3, 3)
        return self.band(self.between(0.15, 1.3), high_hz, shape)

    def hum(self, shape: tuple[int, int]) -> np.ndarray:
        """What sampling leaves of the mains, or another steady tone."""
        hz = self.random.choice([50, 60, self.between(10, 50), self.between(0.4, 2)])
        hz *= self.random.normal(1, 0.002)
        phases = self.random.uniform(0, 2 * np.pi, (shape[0], 1))
        tone = np.sin(2 * np.pi * hz / INPUT_HZ * np.arange(shape[1]) + phases)
        return tone + self.between(0.005, 0.5) * self.hiss(shape)

    def tremor(self, shape: tuple[int, int]) -> np.ndarray:
        """A shaking or rubbed electrode, which looks like a fibrillation but leaves the QRS."""
        return self.oscillation(self.between(2.5, 9), self.random.uniform(0.2, 1.4), shape)

    def pops(self, shape: tuple[int, int]) -> np.ndarray:
        """Jumps at random times, which decay or ring."""
        n_rows = shape[0] if self.chance(0.5) else 1
        occurs = self.random.random((n_rows, shape[1])) < self.between(0.1, 4) / INPUT_HZ
        jumps = (
            occurs * self.random.normal(size=occurs.shape) * self.random.normal(size=(shape[0], 1))
        )
        x = lfilter([1], [1, -np.exp(-1 / (INPUT_HZ * self.between(0.004, 1)))], jumps)
        if self.chance(0.5):
            x -= lfilter([0.2], [1, -0.8], x)
        return 5 * filters.smooth(x, self.between(0.3, 1.5))

    def loose(self, shape: tuple[int, int]) -> np.ndarray:
        """What an electrode gives that has lost its contact."""
        kinds = [self.motion, self.hiss, self.hum, self.pops]
        x = kinds[self.random.choice(4, p=[0.62, 0.17, 0.08, 0.13])](shape)
        x = x + self.between(0.003, 0.3) * self.hiss(shape)
        if self.chance(0.45):
            x += self.between(0.3, 4) * self.pops(shape)
        if self.chance(0.2):
            x += self.between(0.1, 2) * self.motion(shape)
        if self.chance(0.2):
            x *= np.exp(self.random.uniform(0.3, 1.2) * self.band(0.02, 0.4, (1, shape[1])))
        if self.chance(0.12):  # it runs from rail to rail
            x = np.clip(x * self.between(1, 10), -1.5, 1.5)
        elif self.chance(0.06):  # only the last bits of the converter move
            x = np.rint(x * self.between(0.4, 2))
        return x

    def oscillation(self, hz: float, disorder: float, shape: tuple[int, int]) -> np.ndarray:
        """Waves whose rate, size and shape wander. A `disorder` of 1 is a fibrillation."""
        n_sources = min(shape[0], 3)
        slow = self.band(0.03, self.between(0.4, 1.5), (1 + 4 * n_sources, shape[1]))
        rate = (
            hz
            * np.exp(0.13 * disorder * slow[0])
            * np.linspace(1, self.between(0.85, 1.15), shape[1])
        )
        phase = 2 * np.pi / INPUT_HZ * np.cumsum(rate)
        x = np.zeros((n_sources, shape[1]))
        decay = self.random.uniform(0.05, 0.45)
        for source, (turn, size, *others) in zip(
            x, slow[1:].reshape(n_sources, 4, -1), strict=True
        ):
            for harmonic, wander in enumerate([0, *others], start=1):
                angle = harmonic * (phase + 0.7 * disorder * turn) + disorder * wander
                source += decay ** (harmonic - 1) * np.sin(angle + self.random.uniform(0, 7))
            source *= np.exp(0.4 * disorder * size)
        x += disorder * self.random.uniform(0, 0.35) * self.band(0.6 * hz, 1.8 * hz, x.shape)
        x = self.random.normal(size=(shape[0], n_sources)) @ x
        return x / x.std(axis=1, keepdims=True)
