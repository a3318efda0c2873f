"""Synthetic examples of what the data sets have too little of: blocks, pacing, extreme rates."""

from dataclasses import replace

import numpy as np

from mobiwave.core.ecg import filters
from training import shapes
from training.examples import ABSENT, RATE_HZ, Example, Labels, interpolated
from training.shapes import N_LEADS, Heart, Shape

DURATION_S = 11
TIMES = np.arange(DURATION_S * RATE_HZ) / RATE_HZ
RHYTHMS = {
    "sinus": 0.35,
    "second_degree_block": 0.09,
    "complete_block": 0.07,
    "without_p": 0.08,
    "fibrillation": 0.11,
    "flutter": 0.17,
    "pacing": 0.13,
}
"""The methods of `Composer`, and the share of the examples that each makes."""


def composed(random: np.random.Generator, hearts: list[Heart], ectopic: list[Shape]) -> Example:
    composer = Composer(random, hearts, ectopic)
    getattr(composer, random.choice(list(RHYTHMS), p=list(RHYTHMS.values())))()
    return composer.example()


def with_long_qt(random: np.random.Generator, hearts: list[Heart], ectopic: list[Shape]) -> Example:
    composer = Composer(random, hearts, ectopic)
    composer.qt_factor = random.uniform(1.1, 1.75)
    rr = composer.between(0.8, 2.0)
    pr = composer.pr(rr)
    for time in composer.cycles(rr):
        composer.add_beat(time + pr, rr, composer.add_p(time, rr))
    return composer.example()


def jolted(random: np.random.Generator, example: Example) -> Example:
    """A heart that is too fast, with steps in its baseline that must not be counted instead."""
    steps = np.zeros(example.signal.shape, np.float32)
    positions = np.arange(0, len(TIMES), random.integers(RATE_HZ // 2, 2 * RATE_HZ))
    sizes = random.normal(size=(len(steps), 1)) + 0.3 * random.normal(
        size=steps[:, positions].shape
    )
    steps[:, positions] = random.uniform(0, 4) * sizes * example.signal.std(axis=1, keepdims=True)
    return replace(example, signal=example.signal + steps.cumsum(axis=1), silent=True)


def sped_up(example: Example, speed: float) -> Example:
    """A record played faster, with some of its beats repeated to keep its length."""
    beats = example.beats[1:-1]
    start, stop = example.beats.times[[1, -1]] - 0.35 * np.diff(example.beats.times).min()
    repeats = int(DURATION_S * speed / (stop - start)) + 1
    smooth = filters.smooth(example.signal[:N_LEADS], 0.7 * speed)
    ends = interpolated(smooth, np.array([start, stop]) * RATE_HZ)
    phase = TIMES * speed % (stop - start)
    signal = interpolated(smooth, (start + phase) * RATE_HZ)
    signal -= np.diff(ends) * phase / (stop - start)
    shifts = np.repeat(np.arange(repeats) * (stop - start) - start, len(beats.times))
    beats = beats[np.tile(np.arange(len(beats.times)), repeats)]
    marks = np.where(beats.marks == ABSENT, ABSENT, (beats.marks + shifts[:, None, None]) / speed)
    beats = replace(beats, times=(beats.times + shifts) / speed, marks=marks)
    return Example(signal.astype(np.float32), beats)


class Composer:
    """Lays the waves of one random heart on a rhythm. Times are in seconds."""

    def __init__(self, random: np.random.Generator, hearts: list[Heart], ectopic: list[Shape]):
        self.random = random
        self.signal = np.zeros((N_LEADS, len(TIMES)))
        self.beats, self.lone_p = [], []
        self.views = random.normal(size=(N_LEADS, 3)) * 0.6
        leads = np.eye(12)[random.permutation(12)[:N_LEADS]]
        heart, other = (hearts[i] for i in random.integers(len(hearts), size=2))
        if self.chance(0.7):
            self.p, self.complex = heart.p.mixed(leads), heart.complex.mixed(leads)
        else:
            self.p = shapes.random_p(random).mixed(self.views)
            self.complex = shapes.random_complex(random, wide=self.chance(0.25)).mixed(self.views)
        self.early_p = other.p.mixed(leads[::-1]) if self.chance(0.6) else self.p
        self.size = np.median(np.ptp(self.complex.samples, axis=1))
        if self.chance(0.12):  # a bundle branch block
            self.complex = self._wide(ectopic, self.between(0.8, 1.8))
        sizes = (0.6, 2.5) if self.chance(0.8) else (2, 7)
        self.wide = [self._wide(ectopic, self.between(*sizes)) for _ in range(2)]
        self.paced = self._wide(ectopic, self.between(0.6, 1.8))
        self.qt_factor = random.uniform(0.88, 1.12)
        self.t_size = np.exp(random.normal(0, 0.35))
        self.p_size = np.exp(random.normal(-0.15, 0.35))

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """Uniform on a logarithmic scale."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def _wide(self, ectopic: list[Shape], size: float) -> Shape:
        """A wide complex, `size` times as large as the heart's own."""
        if self.chance(0.6):
            shape = ectopic[self.random.integers(len(ectopic))]
            shape = shape.mixed(self.random.normal(size=(N_LEADS, len(shape.samples))))
        else:
            shape = shapes.random_complex(self.random, wide=True).mixed(self.views)
        gain = size * self.size / np.median(np.ptp(shape.samples, axis=1))
        return Shape(gain * shape.samples, shape.knots)

    def add_p(self, onset: float, rr: float, shape: Shape | None = None) -> np.ndarray:
        shape = shape or self.p
        knots = onset + (shape.knots - shape.knots[1]) * min(rr / 0.7, 1) ** 0.4
        shape.add_to(self.signal, knots, self.p_size)
        return knots[1:4]

    def add_beat(self, onset, rr, p=None, shape=None, ventricular=False, paced=False) -> None:
        """`rr` is the cycle that its QT is adapted to, and `p` the marks of its own P wave."""
        shape = shape or self.complex
        knots = shape.knots - shape.knots[1]
        knots[:4] *= min(rr / 0.45, 1) ** 0.5
        qt = (knots[3] + 0.31 * min(rr, 1.4) ** 0.7) * self.qt_factor
        qt = max(min(qt, 0.85 * rr), knots[3] + 0.07)
        after = shape.knots[4:] - shape.knots[3]
        knots[4:] = knots[3] + after * (qt - knots[3]) / after[2]
        t = np.arange(shape.samples.shape[1]) / RATE_HZ
        sizes = np.interp(t, shape.knots[3:5], [1, self.t_size])
        breath = 1 + 0.08 * np.sin(1.6 * onset) + self.random.normal(0, 0.02)
        Shape(shape.samples * sizes, shape.knots).add_to(self.signal, onset + knots, breath)
        marks = [np.full(3, ABSENT) if p is None else p, onset + knots[1:4], onset + knots[4:7]]
        self.beats.append((onset + knots[3] / 2, marks, p is not None, ventricular, paced))

    def cycles(self, rr: float, start: float = -1.5, stop: float = DURATION_S + 1) -> np.ndarray:
        """The times of a steady pacemaker, which may follow the breath."""
        count = int((stop - start) / rr * 1.3) + 2
        swing = self.between(0.005, 0.15) * min(rr, 1) ** 2
        steps = 1 + swing * np.sin(1.5 * rr * np.arange(count) + self.random.uniform(0, 7))
        steps += self.random.normal(0, 0.006, count)
        times = start - self.random.uniform(0, rr) + np.cumsum(rr * steps)
        return times[times < stop]

    def pr(self, rr: float) -> float:
        rest = self.between(0.02, 0.09) if self.chance(0.8) else self.between(0.09, 0.3)
        p_length = (self.p.knots[3] - self.p.knots[1]) * min(rr / 0.7, 1) ** 0.4
        return p_length + min(rest, 0.3 * rr - 0.05 * (rr < 0.5))

    def sinus(self, start: float = -1.5, stop: float = DURATION_S + 1) -> None:
        """With early beats from the atria or the ventricles, and now and then a long pause."""
        rr = self.between(0.25, 2.2) if self.chance(0.5) else self.between(0.5, 1.1)
        pr = self.pr(rr)
        atrial, ventricular = self.random.choice([0, 0, 0.15, 0.5, 1], 2) * (rr > 0.45)
        late = self.chance(0.2)
        pause_at = self.random.uniform(0, 8) if self.chance(0.1) else np.inf
        time = start + self.random.uniform(0, rr)
        for cycle in np.diff(self.cycles(rr, 0, 2 * DURATION_S)):
            if time + pr > stop:
                break
            self.add_beat(time + pr, rr, self.add_p(time, rr))
            early = max(self.random.uniform(0.5, 0.85) * min(rr, 1), 0.34)
            if time > pause_at:
                time, pause_at = time + rr + self.random.uniform(1, 6), np.inf
            elif late and self.chance(0.6 * ventricular):  # just after the next P wave
                self.lone_p.append(self.add_p(time + cycle, rr))
                onset = time + cycle + self.random.uniform(0, 0.6) * pr
                self.add_beat(onset, rr, shape=self.wide[0], ventricular=True)
                time += 2 * cycle
            elif self.chance(ventricular):
                time += self._ventricular_run(time + pr, early, cycle)
            elif self.chance(0.6 * atrial):
                self.add_beat(
                    time + early + pr, 0.8 * rr, self.add_p(time + early, rr, self.early_p)
                )
                time += early + self.random.uniform(1, 1.2) * cycle
            else:
                time += cycle

    def _ventricular_run(self, onset: float, coupling: float, rr: float) -> float:
        """Add beats after the one at `onset`. Returns the time to the next sinus beat."""
        count = 1 if self.chance(0.85) else self.random.integers(2, 7)
        shape, step = self.wide[self.chance(0.2)], self.random.uniform(0.3, 0.5)
        for index in range(count):
            cycle = 0.8 * rr if index == count - 1 else step
            self.add_beat(onset + coupling + index * step, cycle, shape=shape, ventricular=True)
        return np.ceil((coupling + (count - 1) * step + 0.55) / rr) * rr

    def second_degree_block(self) -> None:
        rr = self.between(0.55, 1.1)
        pr, period = min(self.pr(rr), 0.25), self.random.integers(2, 7)
        growth = self.random.uniform(0.05, 0.2) * self.chance(0.6)
        for index, time in enumerate(self.cycles(rr), self.random.integers(period)):
            marks, turn = self.add_p(time, rr), index % period
            if turn == period - 1:
                self.lone_p.append(marks)
            else:
                self.add_beat(time + pr + growth * (1 - 0.55**turn), 1.1 * rr, marks)

    def complete_block(self) -> None:
        atrial, rr = self.between(0.55, 1.0), self.between(1.15, 2.2)
        self.lone_p += [self.add_p(time, atrial) for time in self.cycles(atrial)]
        for time in np.arange(-self.random.uniform(0, rr), DURATION_S + 1, rr):
            self.add_beat(time, rr)

    def without_p(self) -> None:
        """A junctional rhythm, or a tachycardia from the node or the ventricles."""
        ventricular = self.chance(0.25)
        rr = self.between(0.23, 0.5) if ventricular or self.chance(0.35) else self.between(0.7, 1.8)
        for time in self.cycles(rr):
            self.add_beat(time, rr, None, self.wide[0] if ventricular else None, ventricular)

    def fibrillation(self) -> None:
        """It may begin or end within the example."""
        start, stop, change = -1.5, DURATION_S + 1, self.random.uniform(3, 8)
        if self.chance(0.1):
            self.sinus(stop=change - 0.5)
            start = max(change, self.beats[-1][0])
        elif self.chance(0.1):
            self.sinus(start=change + 0.7)
            stop = change
        rr, spread = self.between(0.35, 1.3), self.random.uniform(0.12, 0.3)
        steps = np.maximum(rr * np.exp(self.random.normal(0, spread, 60)), 0.27)
        ectopic = 0.15 * self.chance(0.3)
        for time, step in zip(start + np.cumsum(steps), steps, strict=True):
            if time < stop:
                ventricular = step < rr and self.chance(2 * ectopic)
                self.add_beat(
                    time, 0.9 * rr, None, self.wide[0] if ventricular else None, ventricular
                )
        wander = filters.smooth(self.random.normal(size=(6, len(TIMES))), 0.15 * RATE_HZ) * 10
        phase = 2 * np.pi * np.cumsum(self.random.uniform(4.5, 8.5) + wander[:3], axis=1) / RATE_HZ
        waves = (np.sin(phase) + 0.3 * np.sin(2 * phase)) * (1 + 0.4 * wander[3:])
        within = (start < TIMES) & (stop > TIMES)
        self.signal += self.between(0.004, 0.05) * self.size * self.views @ waves * within

    def flutter(self) -> None:
        cycle = self.random.uniform(0.17, 0.29)
        choices = [[2], [2], [2], [3], [4], [4], [2, 3, 4], [2, 4], [3, 4, 5]]
        ratios = self.random.choice(choices[self.random.integers(len(choices))], 40)
        for time in self.random.uniform(-2, -1) + cycle * np.cumsum(ratios):
            if time < DURATION_S + 1:
                self.add_beat(time + self.random.normal(0, 0.003), cycle * ratios.mean())
        size = self.between(0.025, 0.16)
        if self.chance(0.4):  # separate waves, as in an atrial tachycardia
            size *= self.random.random() ** 2
            self.p_size *= 1.4
            for time in np.arange(-1, DURATION_S, cycle):
                self.add_p(time, 0.7, self.early_p)
        phase = (TIMES / cycle + self.random.random((3, 1))) % 1
        teeth = np.array(
            [np.interp(row, [0, self.random.uniform(0.2, 0.8), 1], [1, -1, 1]) for row in phase]
        )
        teeth = filters.smooth(teeth * [[1], [0.4], [0.2]], self.between(0.5, 4))
        self.signal += size * self.size * self.views @ teeth

    def pacing(self) -> None:
        """Of the atria, the ventricles or both, with spikes as monitors and filters leave them."""
        rr, delay = self.between(0.55, 1.2), self.random.uniform(0.14, 0.28)
        modes = [(True, False), (False, True), (False, True), (True, True)]
        atrial, ventricular = modes[self.random.integers(len(modes))]
        has_p, own_share = atrial or self.chance(0.4), 0.3 * self.chance(0.3)
        spikes = [self._spike(), self._spike()]
        for time in np.arange(-self.random.uniform(0, rr), DURATION_S + 1, rr):
            p = self.add_p(time + 0.02, rr) if has_p else None
            paced = not self.chance(own_share)
            if paced and atrial:
                self._add_spike(spikes[0], time)
            if paced and ventricular:
                self._add_spike(spikes[1], time + delay)
            shape = self.paced if paced and ventricular else None
            self.add_beat(time + delay + 0.01, rr, p, shape, paced=paced)

    def _add_spike(self, spike: Shape, time: float) -> None:
        spike.add_to(self.signal, time + spike.knots - 0.05, self.random.uniform(0.75, 1.25))

    def _spike(self) -> Shape:
        t = np.arange(-0.05, 0.15, 1 / RATE_HZ)
        u = t / self.between(0.004, 0.011)
        spike = np.exp(-u * u / 2) * np.cos(
            self.random.uniform(0, 1.3) * u + self.random.uniform(-1.2, 1.2)
        )
        spike -= self.random.uniform(0, 0.15) * (t > 0) * np.exp(-np.abs(t) / 0.03)
        sizes = self.between(0.4, 5) * self.size * self.random.normal(size=N_LEADS)
        return Shape(np.outer(sizes, spike), np.array([0, 0.2]))

    def example(self) -> Example:
        self.beats.sort(key=lambda beat: beat[0])
        beats = Labels(*(np.array(values, float) for values in zip(*self.beats, strict=True)))
        lone_p = np.array(self.lone_p).reshape(-1, 3)
        return Example(self.signal.astype(np.float32), beats, lone_p, clean=True)
