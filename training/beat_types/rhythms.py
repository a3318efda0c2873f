"""Synthetic rhythms whose beat types are known: what a few dozen Holter records show too seldom."""

import numpy as np

from mobiwave.core.ecg import filters
from training.examples import RATE_HZ
from training.shapes import N_LEADS, Heart, Shape
from training.synthetic import Composer

RHYTHMS = {
    "with_ectopy": 0.4,
    "with_block": 0.11,
    "with_tachycardia": 0.11,
    "fast_throughout": 0.1,
    "with_fibrillation": 0.17,
    "flutter": 0.04,
    "complete_block": 0.02,
    "pacing": 0.05,
}
"""The methods of `Rhythms`, and the share of the records that each makes."""


class Rhythms(Composer):
    """Adds longer rhythms to the composer's, and notes which beats are atrial."""

    def __init__(self, random: np.random.Generator, hearts: list[Heart], ectopic: list[Shape]):
        super().__init__(random, hearts, ectopic)
        self.atrial: list[float] = []
        self.p_size *= self.between(0.5, 1.2)
        self.aberrant = self._blended(self.wide[1], random.uniform(0.08, 0.3))
        if self.chance(0.4):  # a focus near the conduction system, or leads that hardly show it
            self.wide[0] = self._blended(self.wide[0], random.uniform(0.3, 0.75))
        getattr(self, random.choice(list(RHYTHMS), p=list(RHYTHMS.values())))()

    def _blended(self, wide: Shape, share: float) -> Shape:
        """A complex between the heart's own and a wide one."""
        knots = (1 - share) * self.complex.knots + share * wide.knots
        samples = np.zeros((N_LEADS, int(knots[-1] * RATE_HZ) + 2))
        self.complex.add_to(samples, knots, 1 - share)
        wide.add_to(samples, knots, share)
        return Shape(samples, knots)

    def _lengthen(self) -> float:
        duration_s = 10 if self.chance(0.3) else 30
        self.signal = np.zeros((N_LEADS, duration_s * RATE_HZ))
        return duration_s

    def _sinus_cycle(self, rr: float):
        """The sinus node's cycle as a function of time. It follows the breath, and drifts.

        Bursts of vagal tone may lengthen it at once, and wear off over a few beats.
        """
        swing = self.between(0.005, 0.2) * min(rr, 1) ** 2
        drift, jitter = self.between(0.01, 0.15), self.between(0.003, 0.03) * min(rr, 1)
        breath, slow = self.random.uniform([0.8, 0.1], [2, 0.5])
        phases = self.random.uniform(0, 7, 2)
        burst, tone, active = self.between(0.1, 0.4) * self.chance(0.15), 0.0, False

        def cycle(time: float) -> float:
            nonlocal tone, active
            active ^= self.chance(0.2)
            tone = burst if active else 0.45 * tone
            waves = np.sin(np.array([breath, slow]) * time + phases) @ [swing, drift]
            return rr * np.exp(waves + tone + self.random.normal(0, jitter))

        return cycle

    def _atrial_run(self, time: float, steps: np.ndarray, pr: float, aberrancy: float) -> float:
        """Add ectopic P waves and their beats at these steps after `time`, and return the last."""
        for index, step in enumerate(steps):
            time += step
            shape = self.aberrant if index == 0 and self.chance(aberrancy) else None
            self.add_beat(time + pr, 1.1 * step, self.add_p(time, step, self.early_p), shape)
            self.atrial.append(self.beats[-1][0])
        return time

    def with_ectopy(self) -> None:
        """Early beats from either origin: none, single, in bigeminy or in runs."""
        duration_s, random = self._lengthen(), self.random
        rr = self.between(0.5, 1.2) if self.chance(0.75) else self.between(1.1, 2.2)
        cycle, pr = self._sinus_cycle(rr), self.pr(rr)
        atrial = random.choice([0, 0, 0.08, 0.2, 0.5, 1])
        ventricular = random.choice([0, 0, 0, 0.08, 0.3, 1])
        run_length = self.between(1.5, 8) if self.chance(0.4 if rr < 1.1 else 0.7) else 1
        coupling = max(random.uniform(0.5, 0.82) * min(rr, 1.15), 0.33)
        if self.early_p is self.p and coupling > 0.6 * rr:  # it would look like a faster sinus node
            run_length = 1
        spread, aberrancy = self.between(0.01, 0.07), 0.5 * self.chance(0.2)
        ventricular_coupling = coupling if self.chance(0.8) else random.uniform(0.8, 1.0) * rr
        recovery = random.uniform(1, 1.3)
        early_pr = min(pr * random.uniform(0.8, 1.2), 0.5 * coupling)
        time = -random.uniform(0, 5)
        while time < duration_s:
            self.add_beat(time + pr, min(rr, 1.2), self.add_p(time, rr))
            if self.chance(ventricular):
                early = max(ventricular_coupling * random.uniform(0.9, 1.15), 0.34)
                if rr > 0.9 and early < 0.55 * rr and self.chance(0.5):  # interposed
                    self.add_beat(time + pr + early, early, shape=self.wide[0], ventricular=True)
                    time += 1.04 * cycle(time)
                else:
                    time += self._ventricular_run(time + pr, early, cycle(time))
            elif self.chance(atrial):
                steps = coupling * np.exp(
                    random.normal(0, spread, random.geometric(1 / run_length))
                )
                time = self._atrial_run(
                    time, np.minimum(steps, 0.85 * cycle(time)), early_pr, aberrancy
                )
                time += recovery * cycle(time)
            else:
                time += cycle(time)

    def with_block(self) -> None:
        """Sinus beats only, with dropped ones, and a bundle branch block that comes and goes."""
        duration_s, random = self._lengthen(), self.random
        rr = self.between(0.55, 1.15)
        cycle, pr = self._sinus_cycle(rr), min(self.pr(rr), 0.25)
        period, growth = (
            random.choice([2, 2, 3, 4, 6, 12, 99]),
            self.between(0.03, 0.15) * self.chance(0.4),
        )
        shows_p, switches = self.chance(0.8), self.chance(0.4) or period == 99
        other = self._blended(self.wide[1], random.uniform(0.2, 1))
        time, turn, blocking, rested = -random.uniform(0, 2), 0, self.chance(0.6), False
        while time < duration_s:
            blocking ^= self.chance(0.08)
            turn += 1
            if blocking and turn >= period:
                if shows_p:
                    self.add_p(time, rr)
                turn, rested = 0, True
            else:
                is_wide = switches and not rested and (blocking or period < 99)
                delay = pr + growth * (1 - 0.55 ** (turn - 1))
                self.add_beat(time + delay, rr, self.add_p(time, rr), other if is_wide else None)
                rested = False
            time += cycle(time)

    def fast_throughout(self) -> None:
        """A fast rhythm from above the ventricles. With none slower, no beat is early."""
        duration_s, rr = self._lengthen(), self.between(0.21, 0.5)
        is_narrow = self.complex.knots[3] - self.complex.knots[1] < 0.12
        rr = rr if is_narrow else max(rr, self.between(0.38, 0.55))
        has_p, pr = self.chance(0.7) or not is_narrow, self.pr(rr)
        # Its waves are those of an atrial run, so that only the timing tells the two apart.
        pr = min(pr, self.random.uniform(0.35, 0.5) * rr)
        spread = 0.2 * (not has_p and rr > 0.3 and self.chance(0.5))  # fibrillation
        time, jitter = -1.0, self.between(0.004, 0.04)
        while time < duration_s:
            self.add_beat(
                time + pr, 1.1 * rr, self.add_p(time, rr, self.early_p) if has_p else None
            )
            time += rr * np.exp(self.random.normal(0, spread + jitter))

    def with_fibrillation(self) -> None:
        """In paroxysms of a few seconds or throughout, often with ventricular beats."""
        duration_s, random = self._lengthen(), self.random
        rr, lasting = self.between(0.6, 1.15), self.chance(0.4)
        cycle, pr = self._sinus_cycle(rr), self.pr(rr)
        mean, spread = rr * random.uniform(0.45, 1 if lasting else 0.75), random.uniform(0.13, 0.28)
        ventricular, coupling = random.choice([0, 0.05, 0.2]), random.uniform(0.36, 0.5)
        false_p = random.choice([0, 0, 0.5])  # coarse fibrillatory waves pass for P
        within = np.zeros(self.signal.shape[1])
        time = -random.uniform(0, 6)
        while time < duration_s:
            start, stop = time, duration_s if lasting else time + self.between(3, 20)
            while time < stop:
                step = max(mean * np.exp(random.normal(0, spread)), 0.28)
                if self.chance(ventricular):
                    time += coupling
                    self.add_beat(time, step, shape=self.wide[0], ventricular=True)
                    step = max(1.2 * step, 0.45)
                time += step
                self.add_beat(time, mean)
                if self.chance(false_p):
                    self.add_p(time - random.uniform(0.12, 0.3), 0.5, self.early_p)
            within[round(max(start, 0) * RATE_HZ) : round(max(time, 0) * RATE_HZ)] = 1
            for _ in range(random.integers(3, 16)):
                time += cycle(time)
                self.add_beat(time, rr, self.add_p(time - pr, rr))
        wander = 10 * filters.smooth(random.normal(size=(3, len(within))), 0.15 * RATE_HZ)
        waves = np.sin(2 * np.pi * np.cumsum(random.uniform(4.5, 8) + wander, axis=1) / RATE_HZ)
        self.signal += self.between(0.004, 0.04) * self.size * self.views @ waves * within

    def with_tachycardia(self) -> None:
        """A sinus rhythm that a tachycardia interrupts. A ventricular one may last throughout."""
        duration_s, random = self._lengthen(), self.random
        rr, is_ventricular = self.between(0.6, 1.2), self.chance(0.6)
        cycle, pr = self._sinus_cycle(rr), self.pr(rr)
        step = self.between(0.25 if is_ventricular else 0.28, min(0.55, 0.7 * rr))
        start, stop = np.sort(random.uniform(-0.3, 1.3, 2)) * duration_s
        if is_ventricular and self.chance(0.3):
            start, stop = -2, duration_s
        elif not is_ventricular and stop > duration_s - 3:  # early beats need others beside them
            start = max(start, 3)
        time = -2.0
        while time < start:
            self.add_beat(time + pr, rr, self.add_p(time, rr))
            time += cycle(time)
        time -= cycle(time) * (start > -2)
        steps = step * np.exp(
            random.normal(0, self.between(0.005, 0.06), int(max(stop - time, 0) / step) + 1)
        )
        if is_ventricular:
            for onset in time + pr + 0.1 + np.cumsum(steps):
                self.add_beat(onset, step, shape=self.wide[0], ventricular=True)
            time += 0.1 + steps.sum()
        else:
            time = self._atrial_run(time + 0.05, steps, min(pr, 0.4 * step), 0.2)
        time += random.uniform(1, 1.5) * rr
        while time < duration_s:
            self.add_beat(time + pr, rr, self.add_p(time, rr))
            time += cycle(time)
