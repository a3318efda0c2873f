"""The waves that synthetic examples are made of: cut from real records, or random pulses."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, QRS_MARKS, T_MARKS
from training.examples import RATE_HZ, Example, interpolated

N_LEADS = 8
U_WAVE_S = 0.22
"""A real complex keeps so much of what follows its T wave."""


class Shape(NamedTuple):
    """A P wave, or a QRS complex with its T wave. It starts and ends at 0."""

    samples: np.ndarray
    knots: np.ndarray
    """In seconds: the start, the onset, peak and offset of each of its waves, and the end."""

    def add_to(self, signal: np.ndarray, knots: np.ndarray, size: float = 1.0) -> None:
        """Add it to a signal, stretched so that its knots fall on these times."""
        first = max(int(np.ceil(knots[0] * RATE_HZ)), 0)
        last = min(int(knots[-1] * RATE_HZ), signal.shape[1])
        if last > first:
            positions = np.interp(np.arange(first, last) / RATE_HZ, knots, self.knots) * RATE_HZ
            signal[:, first:last] += size * interpolated(self.samples, positions)

    def mixed(self, mixer: np.ndarray) -> "Shape":
        return Shape(mixer @ self.samples, self.knots)


class Heart(NamedTuple):
    p: Shape
    complex: Shape


def real_heart(example: Example) -> Heart | None:
    """The median P wave and complex of a record in a slow, steady sinus rhythm."""
    beats = example.beats[1:-1]
    usable = np.isfinite(beats.marks).all(axis=(1, 2)) & (beats.conducted == 1)
    rr = np.diff(example.beats.times)
    if usable.sum() < 5 or not usable.all() or np.ptp(rr) > 0.25 or rr.min() < 0.6:
        return None
    onsets = beats.marks[:, QRS_MARKS, ONSET]
    marks = np.median(beats.marks - onsets[:, None, None], axis=0)
    rest = min(U_WAVE_S, rr.min() + marks[P_MARKS, ONSET] - marks[T_MARKS, OFFSET] - 0.02)
    p_knots = [marks[P_MARKS, ONSET] - 0.02, *marks[P_MARKS], -0.002]
    knots = [-0.012, *marks[QRS_MARKS], *marks[T_MARKS], marks[T_MARKS, OFFSET] + rest]
    if rest < 0.03 or min(np.diff(p_knots).min(), np.diff(knots).min()) <= 0:
        return None
    return Heart(_cut(example, onsets, p_knots), _cut(example, onsets, knots))


def real_ventricular(example: Example, most: int) -> list[Shape]:
    """Up to so many of a record's ventricular beats."""
    beats, shapes = example.beats, []
    for beat in np.flatnonzero(beats.ventricular[:-1] == 1):
        marks = beats.marks[beat, QRS_MARKS:].ravel()
        knots = np.array([marks[0] - 0.012, *marks, marks[-1] + 0.05])
        if (np.diff(knots) > 0).all() and knots[-1] < beats.times[beat + 1] - 0.2:
            shapes.append(_cut(example, marks[:1], knots - marks[0]))
    return shapes[:: max(1, len(shapes) // most)]


def _cut(example: Example, origins: np.ndarray, knots) -> Shape:
    knots = np.array(knots)
    offsets = np.arange(knots[0] * RATE_HZ, knots[-1] * RATE_HZ + 1)
    each = [interpolated(example.signal, origin * RATE_HZ + offsets) for origin in origins]
    samples = np.mean(each, axis=0)
    chord = np.linspace(samples[:, :2].mean(axis=1), samples[:, -2:].mean(axis=1), len(offsets))
    return Shape(samples - chord.T, knots - knots[0])


def random_p(random: np.random.Generator) -> Shape:
    """Two raised-cosine pulses of a dipole. Like all random shapes, it has three components."""
    length = random.uniform(0.07, 0.13)
    size = random.uniform(0.03, 0.1)
    first = size * random.normal(size=3)
    second = 0.6 * first + 0.7 * size * random.normal(size=3)
    pulses = [([0, 0.4, 0.75], first), ([0.3, 0.62, 1], second)]
    knots = 0.01 + np.array([-0.01, 0, length / 2, length, length + 0.01])
    return _of_pulses([(0.01 + length * np.array(at), to) for at, to in pulses], knots)


def random_complex(random: np.random.Generator, *, wide: bool) -> Shape:
    width = random.uniform(0.125, 0.19) if wide else random.uniform(0.065, 0.115)
    main = 0.7 * random.normal(size=3)
    if wide and random.random() < 0.7:
        corners = [[0, random.uniform(0.25, 0.5), random.uniform(0.6, 0.85)], [0.35, 0.72, 1]]
        vectors = [main, random.uniform(-0.4, 1) * main + 0.3 * random.normal(size=3)]
    else:
        corners = [[0, 0.16, 0.34], [0.16, random.uniform(0.38, 0.52), 0.72], [0.45, 0.7, 1]]
        vectors = [0.15 * random.normal(size=3), main, 0.35 * random.normal(size=3)]
    pulses = [(0.01 + width * np.array(at), to) for at, to in zip(corners, vectors, strict=True)]

    t_end = width + random.uniform(0.24, 0.36)
    t_onset = t_end - random.uniform(0.6, 0.85) * (t_end - width)
    t_peak = t_onset + random.uniform(0.5, 0.65) * (t_end - t_onset)
    t_wave = random.uniform(0.05, 0.25) * random.normal(size=3)
    t_wave += random.uniform(0, 0.4) * (-main if wide else main)
    if random.random() < 0.15:  # biphasic
        lobes = 0.01 + t_onset + (t_end - t_onset) * np.array([[0, 0.3, 0.6], [0.4, 0.7, 1]])
        pulses += [(lobes[0], -random.uniform(0.4, 1) * t_wave), (lobes[1], t_wave)]
    else:
        pulses.append((0.01 + np.array([t_onset, t_peak, t_end]), t_wave))
    knots = 0.01 + np.array([-0.01, 0, width / 2, width, t_onset, t_peak, t_end, t_end + 0.02])
    return _of_pulses(pulses, knots)


def _of_pulses(pulses, knots: np.ndarray) -> Shape:
    t = np.arange(int(knots[-1] * RATE_HZ) + 2) / RATE_HZ
    samples = np.zeros((3, len(t)))
    for corners, vector in pulses:
        turn = np.interp(t, corners, [0, np.pi, 2 * np.pi])
        samples += np.outer(vector, (1 - np.cos(turn)) / 2)
    return Shape(filters.smooth(samples, 0.7), knots)
