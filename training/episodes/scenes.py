"""Random parts of the recordings in which something happens, with the states wanted of them.

A scene is at the network's input rate, and its QRS is about 1 high.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.network import INPUT_HZ
from training.batches import HIGH_PASSES
from training.episodes.artefacts import Artefacts
from training.episodes.recordings import (
    ANY,
    BEATS,
    DISORGANISED,
    LABEL_HZ,
    STANDSTILL,
    TACHYCARDIA,
    TOO_FAST,
    UNREADABLE,
    Recording,
)
from training.examples import RATE_HZ, interpolated

SHARES = {
    "chapman": 0.1,
    "ptbxl-more": 0.1,
    "ludb": 0.03,
    "synthetic": 0.08,
    "mitdb": 0.08,
    "svdb": 0.08,
    "qtdb": 0.04,
    "cudb": 0.09,
    "cinc2014": 0.05,
    "tele": 0.06,
    "cinc2017": 0.1,
    "cinc2015": 0.13,
    "rare": 0.13,
}
"""How often each set is drawn from. `rare` is what real records have of the rarer states."""
EVENTS = {
    "nothing": 0.2,
    "loosen": 0.25,
    "drown": 0.14,
    "shake": 0.06,
    "arrest": 0.15,
    "fibrillate": 0.11,
    "race": 0.09,
}
"""The methods of `Director`, and how often each is applied."""
FAST_SHARE, HUMAN_BPM, TOO_FAST_BPM = 0.2, 275, 330
"""This share of the resting ECGs is played faster, up to the rate of a mouse."""
RARE = {
    DISORGANISED: 0.42,
    DISORGANISED | UNREADABLE: 0.1,
    STANDSTILL: 0.15,
    BEATS | TACHYCARDIA: 0.13,
    TACHYCARDIA: 0.2,
}
"""How often a `rare` scene lies around a span with each label."""
QUIET = 0.012
"""Hiss below this share of the QRS is that of any recording, so it does not tell a loose electrode
from a standstill."""


@dataclass
class Scene:
    x: np.ndarray
    beats: np.ndarray
    """Their sample indices."""
    labels: np.ndarray
    """For each sample."""
    missing: np.ndarray | None = None

    def replace(self, span: slice, x: np.ndarray, states: int) -> None:
        """Put `x` in the place of the heart, with no step at the ends."""
        old = self.x[:, span]
        self.x[:, span] = x + np.linspace(old[:, 0] - x[:, 0], old[:, -1] - x[:, -1], x.shape[1]).T
        self.labels[span] = states
        self.beats = self.beats[(self.beats < span.start) | (self.beats >= span.stop)]

    def shape_of(self, span: slice) -> tuple[int, int]:
        return self.x[:, span].shape


class Director(Artefacts):
    """Makes scenes of `recordings`, which are listed by the keys of `SHARES`."""

    def __init__(self, recordings: dict[str, list[Recording]], random: np.random.Generator):
        super().__init__(random)
        self.recordings = recordings
        real = recordings["cudb"] + recordings["cinc2015"]
        self.rare = {
            state: [(each, *run / LABEL_HZ) for each in real for run in _runs_of(each, state)]
            for state in RARE
        }

    def pick(self, choices):
        if isinstance(choices, dict):
            shares = np.array(list(choices.values()))
            return list(choices)[self.random.choice(len(shares), p=shares / shares.sum())]
        return choices[self.random.integers(len(choices))]

    def scene(self, n_samples: int) -> Scene:
        dataset = self.pick(SHARES)
        speed = self.between(0.78, 1.28)
        if dataset == "rare":
            state = self.pick(RARE)
            recording, start_s, stop_s = self.pick(self.rare[state] or self.rare[DISORGANISED])
            scene = self.cut(recording, n_samples, speed, self.random.uniform(start_s, stop_s))
        else:
            recording = self.pick(self.recordings[dataset])
            if len(recording.signal) > 4 and self.chance(FAST_SHARE):
                speed = self.between(1.3, 12)
            middle_s = self.random.uniform(0, recording.duration_s)
            scene = self.cut(recording, n_samples, speed, middle_s)
        if dataset != "rare" and speed < 3:
            getattr(self, self.pick(EVENTS))(scene)
        self.spoil(scene, is_clean=dataset == "synthetic")
        return scene

    def cut(self, recording: Recording, n_samples: int, speed: float, middle_s: float) -> Scene:
        """Some leads around a time. A recording that is too short is repeated from beat to beat."""
        n_leads = min(self.pick({1: 0.4, 2: 0.35, 3: 0.05, 8: 0.2}), len(recording.signal))
        leads = self.random.permutation(len(recording.signal))[:n_leads]
        times, beats = np.arange(n_samples) * (speed / INPUT_HZ), recording.beats
        spare_s = recording.duration_s - times[-1]
        first_s, last_s = beats[[1, -1]] - 0.1 if len(beats) > 3 else (0, recording.duration_s)
        if spare_s > 0:
            start_s = np.clip(middle_s - times[-1] * self.random.random(), 0, spare_s)
            times, beats = times + start_s, beats - start_s
        else:
            period_s = last_s - first_s
            beats = beats[(beats >= first_s) & (beats < last_s)] - first_s - middle_s
            beats = np.add.outer(np.arange(0, times[-1] + middle_s, period_s), beats).ravel()
            times = first_s + (times + middle_s) % period_s
        low = int(times.min() * RATE_HZ)
        part = recording.signal[leads, low : int(times.max() * RATE_HZ) + 3].astype(float)
        if spare_s <= 0:
            part -= np.linspace(part[:, 0], part[:, -1], part.shape[1]).T
        x = interpolated(
            filters.smooth(part, 0.6 * speed) if speed > 1.3 else part, times * RATE_HZ - low
        )
        steps = np.abs(x[:, 3:] - x[:, :-3])
        tops = np.maximum.reduceat(steps, np.arange(0, steps.shape[1], 2 * INPUT_HZ), axis=1)
        x /= np.maximum(filters.median(tops), 0.02 * tops.max(axis=1))[:, None] + 1e-9
        beats = np.rint(beats * (INPUT_HZ / speed)).astype(int)
        labels = recording.labels[(times * LABEL_HZ).astype(int)]
        if speed > 1.3:
            bpm = 60 * speed * len(recording.beats) / recording.duration_s
            labels[:] = (bpm < TOO_FAST_BPM) * BEATS | (bpm > HUMAN_BPM) * TOO_FAST
        return Scene(x, beats[(beats >= 0) & (beats < n_samples)], labels)

    def span(self, scene: Scene, shortest_s: float = 2, whole: float = 0.25) -> slice:
        """A part of the scene, which often reaches an end of it."""
        n = len(scene.labels)
        length = round(self.between(shortest_s, 28) * INPUT_HZ)
        if length >= n or self.chance(whole):
            return slice(0, n)
        start = np.clip(self.random.integers(-n // 4, n + n // 4 - length), 0, n - length)
        return slice(start, start + length)

    def between_beats(self, scene: Scene, span: slice) -> slice:
        """Widen a span until it starts after a T wave and ends before a P wave."""
        before, after = scene.beats[scene.beats < span.start], scene.beats[scene.beats > span.stop]
        rr = np.median(np.diff(scene.beats)) if len(scene.beats) > 1 else INPUT_HZ
        start = before[-1] + min(0.6 * rr, 50) if len(before) else 0
        stop = after[0] - min(0.35 * rr, 28) if len(after) else len(scene.labels)
        return slice(int(start), int(stop))

    def nothing(self, scene: Scene) -> None:
        """Leave the heart as it is. Its size may change, as when the patient turns."""
        if self.chance(0.25):
            gain = np.ones(len(scene.labels))
            gain[self.span(scene, whole=0)] = self.between(0.2, 4)
            scene.x = (scene.x - filters.smooth(scene.x, 30)) * filters.smooth(gain, 10)

    def loosen(self, scene: Scene) -> None:
        """All electrodes come off."""
        span, size = self.span(scene, whole=0.35), self.between(0.004, 4)
        may_be_still = size < 2.5 * QUIET and span.stop - span.start < len(scene.labels)
        states = UNREADABLE | may_be_still * STANDSTILL
        scene.replace(span, size * self.loose(scene.shape_of(span)), states)

    def drown(self, scene: Scene) -> None:
        """Noise covers the heart. Whether that can still be read shows in the beats found."""
        span = self.span(scene, shortest_s=0.5)
        sizes = self.between(0.08, 2) * self.random.uniform(0.4, 1.4, (len(scene.x), 1))
        noise = sizes * self.loose(scene.shape_of(span))
        scene.x[:, span] += noise
        labels = scene.labels[span]
        labels[labels & BEATS == 0] |= UNREADABLE

    def shake(self, scene: Scene) -> None:
        """A tremor covers the baseline of all leads, or the whole of all but one."""
        span = self.span(scene)
        sizes = np.full((len(scene.x), 1), self.between(0.08, 0.35))
        if len(sizes) > 1 and self.chance(0.5):
            sizes[:] = self.between(0.3, 3)
            sizes[0] = self.between(0.01, 0.25)
        scene.x[:, span] += sizes * self.tremor(scene.shape_of(span))
        labels = scene.labels[span]
        labels[labels & BEATS == 0] = ANY

    def arrest(self, scene: Scene) -> None:
        """The ventricles stand still, but for escape beats. The atria or a pacemaker may go on."""
        beats = scene.beats[scene.beats > 30]
        if len(beats) < 3 or (scene.labels & UNREADABLE).mean() > 0.3 * UNREADABLE:
            return
        span = self.between_beats(scene, self.span(scene, shortest_s=1.8, whole=0.06))
        shape = scene.shape_of(span)
        sides = self.random.normal(0.6, 0.6, (shape[0], 1))
        x = np.zeros(shape)
        activity = self.pick({"none": 0.3, "own": 0.3, "p": 0.2, "ripple": 0.12, "spikes": 0.08})
        cycle = np.clip(np.median(np.diff(beats)) * self.between(0.75, 1.3), 40, 150)
        jitter = 0 if activity == "spikes" else 0.03
        onsets = np.cumsum(cycle * self.random.normal(1, jitter, shape[1] // 35)) - 0.6 * cycle
        onsets = onsets[onsets < shape[1] - 30].astype(int)
        if activity == "own":
            wave = filters.windows(scene.x, beats - 28, 22).mean(axis=1)
            wave -= np.linspace(wave[:, 0], wave[:, -1], 22).T
            wave *= min(self.between(0.8, 2), 0.3 / (np.abs(wave).max() + 1e-9))
        elif activity == "p":
            bump = np.hanning(self.random.integers(10, 17))
            wave = sides * bump + 0.7 * self.random.normal(size=sides.shape) * np.gradient(bump)
            wave *= self.between(0.03, 0.25)
        elif activity == "spikes":
            tail = self.random.uniform(-0.2, 0.1) * self.random.uniform(0.3, 0.9) ** np.arange(15)
            wave = self.between(0.05, 1.2) * sides * np.append([0.3, 1, 0.2], tail)
            if self.chance(0.5):  # a monitor's filter makes them ring
                wave[:, :6] += np.abs(wave).max() * self.random.normal(0, 0.5, 6)
        elif activity == "ripple":
            ripple = self.oscillation(self.between(4, 8), self.between(0.1, 1.5), shape)
            x += self.between(0.008, 0.04) * ripple
        if activity in ("own", "p", "spikes"):
            for onset in onsets:
                x[:, onset : onset + wave.shape[1]] += wave
        is_whole = shape[1] == len(scene.labels)
        before = scene.x.copy()
        scene.replace(span, x, STANDSTILL | is_whole * UNREADABLE)
        inside = beats[(beats > span.start + 100) & (beats < span.stop - 100)]
        if len(inside) and self.chance(0.35):
            for beat in inside[self.random.integers(len(inside)) :: self.random.integers(4, 12)]:
                own = slice(beat - round(min(0.3 * cycle, 20)), beat + round(min(0.6 * cycle, 55)))
                scene.replace(own, before[:, own], BEATS)
                scene.beats = np.sort(np.append(scene.beats, beat))
        noisy = slice(None) if self.chance(0.7) else span
        shape = scene.shape_of(noisy)
        scene.x[:, noisy] += self.between(0.001, 2 * QUIET if noisy != span else QUIET) * self.hiss(
            shape
        )
        scene.x[:, noisy] += self.between(0.001, 0.025) * self.motion(shape)

    def fibrillate(self, scene: Scene) -> None:
        span = self.between_beats(scene, self.span(scene, shortest_s=3, whole=0.3))
        shape = scene.shape_of(span)
        if self.chance(0.5):
            x = self.real_fibrillation(shape)
        elif self.chance(0.87):
            x = self.oscillation(self.between(3.4, 8), self.random.uniform(0.6, 1.4), shape)
        else:
            x = self.oscillation(self.between(5, 6.5), self.random.uniform(0.1, 0.5), shape)
        scene.replace(span, self.between(0.1, 0.9) * x, DISORGANISED)

    def real_fibrillation(self, shape: tuple[int, int]) -> np.ndarray:
        """Mixed parts of one real episode, run forwards and backwards to fill the time."""
        recording, start_s, stop_s = self.pick(self.rare[DISORGANISED])
        length_s = stop_s - start_s
        times = np.arange(shape[1]) * (self.between(0.75, 1.35) / INPUT_HZ)
        times = times + self.random.uniform(0, 2 * length_s, (min(shape[0], 3), 1))
        times = start_s + np.abs(times % (2 * length_s) - length_s)
        x = interpolated(self.pick(recording.signal)[None], times * RATE_HZ)[0]
        x = self.random.normal(size=(shape[0], len(x))) @ (x - filters.smooth(x, 30))
        return x / (1.5 * filters.median(np.abs(x))[:, None] + 1e-9)

    def race(self, scene: Scene) -> None:
        """A ventricular tachycardia whose complexes run into each other."""
        span = self.between_beats(scene, self.span(scene, shortest_s=1.5))
        n_leads, n = scene.shape_of(span)
        cycle = INPUT_HZ * 60 / self.random.uniform(145, 280)
        slow = self.band(0.03, 0.5, (2, n))
        phase = 2 * np.pi / cycle * np.cumsum(np.exp(self.random.uniform(0, 0.045) * slow[0]))
        harmonics = np.arange(1, 6)
        weights = self.random.uniform(0.12, 0.55) ** harmonics * np.exp(
            1j * self.random.normal(0, 0.8, (n_leads, 5)) + self.random.normal(0, 0.3, (n_leads, 5))
        )
        x = (weights @ np.exp(1j * np.outer(harmonics, phase))).real
        x *= self.random.choice([-1, 1], (n_leads, 1)) / x.std(axis=1, keepdims=True)
        x *= self.between(0.15, 1) * np.exp(self.random.uniform(0, 0.25) * slow[1])
        scene.replace(span, x, BEATS | TACHYCARDIA)
        peaks = span.start + np.flatnonzero(np.diff(phase // (2 * np.pi)))
        scene.beats = np.sort(np.append(scene.beats, peaks))

    def spoil(self, scene: Scene, is_clean: bool) -> None:
        """Add what any recording may have: filters, some noise, a bad lead, a gap."""
        x, shape = scene.x, scene.x.shape
        has_pause = (scene.labels == STANDSTILL).any()
        if self.chance(0.15):
            x = lfilter(*self.pick(HIGH_PASSES), x - x[:, :1])
        if self.chance(0.15):
            x = filters.smooth(x, self.pick([0.5, 0.7, 1.0]))
        elif self.chance(0.08) and (scene.labels == BEATS).all():  # a blunt QRS, with hardly a T
            x = filters.smooth(x, self.pick([1.0, 1.5, 2.0])) - filters.smooth(x, self.pick([5, 9]))
        if is_clean and self.chance(0.9):
            x = x + self.between(0.001, 0.02) * self.hiss(shape)
        if self.chance(0.3):
            x = x + self.between(0.005, 0.04 if has_pause else 0.2) * self.real("bw", shape)
        if not has_pause and self.chance(0.25):
            x = x + self.between(0.01, 0.12) * self.pick([self.hiss, self.motion, self.hum])(shape)
        if len(x) > 1 and self.chance(0.15):
            span = self.span(scene, whole=0.6)
            x[0, span] = self.between(0.01, 3) * self.loose((1, span.stop - span.start))[0]
        if self.chance(0.05) and shape[1] > 3 * INPUT_HZ:
            first = self.random.integers(shape[1] - 50)
            hole = slice(first, first + round(self.between(0.1, 20) * INPUT_HZ))
            leads = slice(None) if self.chance(0.7) else slice(1)
            scene.missing = np.zeros(shape, bool)
            scene.missing[leads, hole] = True
            bridged = x[leads, hole]
            bridged[:] = np.linspace(bridged[:, 0], bridged[:, -1], bridged.shape[1]).T
            scene.labels[scene.missing.all(axis=0)] = ANY
        scene.x = x


class SecondDirector(Director):
    """Half of its loose electrodes give what the first round takes for a fibrillation."""

    def loose(self, shape: tuple[int, int]) -> np.ndarray:
        """Noise at the frequencies of a fibrillation but with a flat spectrum, and sharp pops."""
        if self.chance(0.5):
            return super().loose(shape)
        x = self.band(self.between(0.25, 1.1), self.between(3.5, 10), shape)
        x += self.between(0.01, 0.3) * self.hiss(shape)
        if self.chance(0.8):
            occurs = self.random.random(shape) < self.between(0.15, 2.5) / INPUT_HZ
            pops = filters.smooth(occurs * self.random.normal(size=shape), self.between(0.4, 1.2))
            decay = self.random.uniform(0.6, 0.93)
            x += self.between(2, 30) * (pops - lfilter([0, 1 - decay], [1, -decay], pops))
        return x


def _runs_of(recording: Recording, states: int) -> np.ndarray:
    runs = filters.runs(recording.labels == states)
    return runs[runs[:, 1] - runs[:, 0] > 2.5 * LABEL_HZ]


STEP_SAMPLES = network.STEP_SAMPLES
SAME_BEAT_SAMPLES = 15
DOUBTFUL_ERRORS, TOO_MANY_ERRORS = 0.15, 0.34
"""Where this share of the true and the found beats together have no match, within 2 s, the time
may be unreadable, or has to be."""


def step_labels(scene: Scene, found: np.ndarray, n_steps: int) -> np.ndarray:
    """The states allowed in each step, given the sample indices of the beats that were `found`."""
    samples = np.pad(scene.labels, (0, n_steps * STEP_SAMPLES - len(scene.labels)), "edge")
    labels = np.bitwise_or.reduce(samples.reshape(n_steps, -1), axis=1)
    true, found = (each[samples[each] & (BEATS | TACHYCARDIA) > 0] for each in (scene.beats, found))
    near = np.abs(true[:, None] - found) <= SAME_BEAT_SAMPLES

    def nearby(beats: np.ndarray) -> np.ndarray:
        counts = np.bincount(beats // STEP_SAMPLES, minlength=n_steps)
        return np.convolve(counts, np.ones(7))[3:-3]

    n_beats = np.maximum(nearby(true) + nearby(found), 4)
    errors = (nearby(true[~near.any(axis=1)]) + nearby(found[~near.any(axis=0)])) / n_beats
    lacking = (nearby(true) - nearby(found)) / n_beats
    is_plain = labels & (ANY ^ BEATS ^ UNREADABLE) == 0
    labels[is_plain & (errors > DOUBTFUL_ERRORS)] |= UNREADABLE
    labels[is_plain & (errors > TOO_MANY_ERRORS) & (n_beats > 4)] = UNREADABLE
    labels[(labels == BEATS | TACHYCARDIA) & (lacking > 0.1)] = TACHYCARDIA
    # Noise is a hidden fibrillation only where the network can see a plain one, within 8 s.
    sees_plain = np.convolve(labels == DISORGANISED, np.ones(33))[16:-16] > 0
    labels[(labels == DISORGANISED | UNREADABLE) & sees_plain] = DISORGANISED
    return labels
