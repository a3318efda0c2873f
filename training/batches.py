"""Random strips of the examples, spoiled as recordings are, with the outputs wanted of them."""

from typing import NamedTuple

import numpy as np
import wfdb
from scipy.signal import butter, lfilter

from mobiwave.core.ecg import filters, network
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, PEAK, QRS_MARKS, T_MARKS
from mobiwave.core.ecg.network import FRAME_HZ, INPUT_HZ, Output
from training import split
from training.examples import RATE_HZ, Example, interpolated, resampled

STRIP_S = 8
SAMPLES = np.arange(STRIP_S * INPUT_HZ) / INPUT_HZ
FRAMES = np.arange(STRIP_S * FRAME_HZ) / FRAME_HZ
GROUPS = {1: 12, 2: 4, 3: 1, 8: 6, 12: 1}
"""How many strips of a batch have each number of leads."""
AT_BEAT_S, OFF_BEAT_S = 0.03, 0.07
"""Between these distances from a beat either answer will do, since databases differ so much."""
RAMP_S = 0.04
"""A wave's target rises from 0 to 1 over this long, which places it between two frames."""
HUMAN_BPM, TOO_FAST_BPM, UNCOUNTABLE_BPM = 275, 305, 380
HIGH_PASSES = [butter(order, hz, "high", fs=INPUT_HZ) for order in (1, 2) for hz in (0.5, 0.67, 1)]


class Pool(NamedTuple):
    """Examples of one sort, and how often they are drawn."""

    examples: list[Example]
    share: float


class Batch(NamedTuple):
    inputs: np.ndarray
    """(all leads, samples), in the order of `GROUPS`."""
    targets: np.ndarray
    """(strips, frames, outputs), with NaN where nothing is known."""
    quality: np.ndarray
    """(all leads,): 1 for an ECG, 0 for pure noise, and NaN for what lies between."""


class Batches:
    def __init__(self, pools: list[Pool], random: np.random.Generator):
        self.random, self.pools = random, pools
        self.noises = [noise_record(name) for name in ("bw", "em", "ma")]
        white = random.normal(size=(1, 100_000))
        self.noises += [white, 2 * filters.smooth(white, 1.0)]

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def between(self, low: float, high: float) -> float:
        """Uniform on a logarithmic scale."""
        return low * (high / low) ** self.random.random()

    def next(self) -> Batch:
        strips = []
        for n_leads, n_strips in GROUPS.items():
            pools = [pool for pool in self.pools if len(pool.examples[0].signal) >= min(n_leads, 8)]
            shares = np.array([pool.share for pool in pools])
            for index in self.random.choice(len(pools), n_strips, p=shares / shares.sum()):
                examples = pools[index].examples
                strips.append(self.strip(examples[self.random.integers(len(examples))], n_leads))
        inputs, wanted, quality = zip(*strips, strict=True)
        batch = Batch(np.concatenate(inputs), np.stack(wanted), np.concatenate(quality))
        if self.chance(0.05):  # a record may be as short as one beat
            n_frames = self.random.choice([44, 70, 120])
            inputs = np.ascontiguousarray(batch.inputs[:, : 2 * n_frames])
            return Batch(inputs, batch.targets[:, :n_frames], batch.quality)
        return batch

    def strip(self, example: Example, n_leads: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        speed = min(self.between(0.82, 1.22), example.duration_s / STRIP_S)
        start = self.random.uniform(0, max(example.duration_s - STRIP_S * speed, 0))
        leads = np.resize(self.random.permutation(len(example.signal)), n_leads)
        first = int(start * RATE_HZ)
        part = example.signal[leads, first : first + int(STRIP_S * speed * RATE_HZ) + 2]
        x = interpolated(part, (start + SAMPLES * speed) * RATE_HZ - first)
        wanted = targets(example, start + FRAMES * speed, speed)
        quality = np.full(n_leads, 1.0 if example.readable else np.nan)

        # Steps are free of drift, and a QRS is about three times its largest step.
        steps = np.abs(np.diff(x[:, ::2], prepend=x[:, :1])).reshape(n_leads, 4, -1)
        x /= filters.median(steps.max(axis=-1))[:, None] + 1e-6
        x = self.distorted(x)
        self.add_noise(x, quality, example.clean)
        if n_leads > 1 and self.chance(0.25):
            for lead in self.random.integers(n_leads, size=1 + n_leads // 8):
                x[lead], quality[lead] = self.pure_noise(), 0
        if self.chance(0.025):
            x = np.array([self.pure_noise() for _ in leads])
            quality[:] = wanted[:] = 0
            wanted[:, Output.CONDUCTED : Output.TOO_FAST] = np.nan
        elif self.chance(0.03):
            self.loosen(x, wanted)
            quality[:] = np.nan
        holes = self.holes(x, wanted) if self.chance(0.06) else None
        inputs = network.conditioned(x, holes)
        if self.chance(0.3):  # in a longer strip the level and the sign may come out otherwise
            gain = self.between(0.3, 3 if self.chance(0.9) else 30) * self.random.choice([-1, 1])
            inputs = np.arcsinh(np.sinh(inputs) * np.float32(gain))
        return inputs, wanted, quality

    def distorted(self, x: np.ndarray) -> np.ndarray:
        """As other electrodes and other filters would show it. A QRS is about 1 high."""
        if self.chance(0.15):
            x = lfilter(*HIGH_PASSES[self.random.integers(len(HIGH_PASSES))], x - x[:, :1])
        if self.chance(0.15):
            x = filters.smooth(x, self.random.choice([0.5, 0.7, 1.0]))
        if self.chance(0.15):
            slow = filters.smooth(x, 3.0)
            x = x + self.random.uniform(-0.4, 1.0) * slow
        if self.chance(0.15):
            turns = self.between(0.05, 0.4) * SAMPLES + self.random.random()
            x = (x - x.mean(axis=1, keepdims=True)) * (1 + 0.4 * np.sin(2 * np.pi * turns))
        return x

    def noise(self, kind: int, n_leads: int) -> np.ndarray:
        source = self.noises[kind]
        step = 2 if kind < 3 and self.chance(0.25) else 1
        starts = self.random.integers(source.shape[1] - step * len(SAMPLES), size=n_leads)
        row = source[self.random.integers(len(source))]
        return np.array([row[at : at + step * len(SAMPLES) : step] for at in starts])

    def add_noise(self, x: np.ndarray, quality: np.ndarray, clean: bool) -> None:
        n_leads = len(x)
        if clean:
            x += self.between(0.002, 0.03) * self.noise(self.random.integers(2, 5), n_leads)
        if self.chance(0.7 if clean else 0.3):
            x += self.between(0.01, 0.2) * self.noise(0, n_leads)
        if self.chance(0.35):
            sizes = self.between(0.01, 0.25) * self.random.uniform(0.2, 1.3, (n_leads, 1))
            x += sizes * self.noise(self.random.integers(1, 5), n_leads)
            quality[sizes[:, 0] > 0.2] = np.nan
        if self.chance(0.25):
            middle, half = self.random.uniform(0, STRIP_S), self.between(0.1, 1.5)
            burst = np.exp(-(np.square((SAMPLES - middle) / half) ** 2))
            sizes = self.between(0.1, 0.9) * self.random.random((n_leads, 1))
            x += sizes * burst * self.noise(self.random.integers(1, 5), n_leads)
        if self.chance(0.1):  # an electrode pops
            since = SAMPLES - self.random.uniform(0, STRIP_S)
            pop = (since > 0) * np.exp(-np.abs(since) / self.between(0.01, 1))
            x += self.between(0.3, 5) * self.random.normal(size=(n_leads, 1)) ** 3 / 2 * pop

    def pure_noise(self) -> np.ndarray:
        x = self.noise(self.random.integers(0, 5), 1)[0]
        if self.chance(0.3):
            x = x + self.between(0.1, 3) * self.noise(self.random.integers(0, 5), 1)[0]
        if self.chance(0.12):  # what sampling leaves of mains hum, or another steady tone
            x = 0.03 * x + np.sin(2 * np.pi * self.random.uniform(8, 50) * SAMPLES + 1)
        return x

    def loosen(self, x: np.ndarray, wanted: np.ndarray) -> None:
        """Leave nothing but hiss before or after some moment, as when the electrodes come off."""
        frame = self.random.integers(50, len(FRAMES) - 50)
        frames = slice(frame) if self.chance(0.5) else slice(frame, None)
        loose = np.zeros(len(FRAMES), bool)
        loose[frames] = True
        hiss = self.between(0.003, 0.1) * self.noise(self.random.integers(2, 5), len(x))
        np.copyto(x, x[:, 2 * frame, None] + hiss, where=loose.repeat(2))
        wanted[frames] = 0
        wanted[frames, Output.CONDUCTED : Output.TOO_FAST] = np.nan
        wanted[frame - 4 : frame + 4] = np.nan

    def holes(self, x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Cut a span out of one lead or of all, and bridge it as the analysis does."""
        first = max(self.random.integers(-150, len(SAMPLES) - 30), 0)
        last = min(first + self.random.integers(20, 400), len(SAMPLES))
        leads = slice(None) if self.chance(0.6) else slice(1)
        holes = np.zeros(x.shape, bool)
        holes[leads, first:last] = True
        x[leads, first:last] = np.linspace(x[leads, first], x[leads, last - 1], last - first).T
        if holes[:, first].all():
            wanted[max(first // 2 - 3, 0) : last // 2 + 3] = np.nan
            wanted[first // 2 + 3 : max(last // 2 - 3, 0), : Output.CONDUCTED] = 0
        return holes


def targets(example: Example, times: np.ndarray, speed: float) -> np.ndarray:
    """(frames, outputs) for frames at these times of an example that is played at `speed`."""
    wanted = np.full((len(times), len(Output)), np.nan, np.float32)
    low, high = np.searchsorted(example.beats.times, [times[0], times[-1]])
    beats = example.beats[max(low - 1, 0) : high + 1]
    n_beats = len(beats.times)
    if n_beats == 0:
        return wanted
    nearest = np.searchsorted((beats.times[1:] + beats.times[:-1]) / 2, times)
    middles = beats.marks[:, QRS_MARKS, ::2].mean(axis=1)
    middles = np.where(np.isnan(middles), beats.times, middles)
    distance = np.abs(times - middles[nearest]) / speed
    wanted[distance > OFF_BEAT_S, Output.BEAT] = 0
    wanted[distance < AT_BEAT_S, Output.BEAT] = 1
    at_beat = distance < AT_BEAT_S + 0.01
    origins = np.column_stack([beats.conducted, beats.ventricular, beats.paced])
    wanted[at_beat, Output.CONDUCTED : Output.TOO_FAST] = origins[nearest[at_beat]]

    marks = np.concatenate([beats.marks, np.full((1, 3, 3), np.nan)])  # for a beat out of sight
    following = np.searchsorted(beats.times, times)
    ramp = RAMP_S * speed
    wanted[:, Output.P] = _inside(times, marks[following, P_MARKS], ramp)
    wanted[:, Output.QRS] = _inside(times, marks[nearest, QRS_MARKS], ramp)
    wanted[:, Output.T] = _inside(times, marks[following - 1, T_MARKS], ramp)
    if len(lone := example.lone_p):
        closest = np.searchsorted((lone[1:, PEAK] + lone[:-1, PEAK]) / 2, times)
        wanted[:, Output.P] = np.maximum(wanted[:, Output.P], _inside(times, lone[closest], ramp))

    bpm = 60 * speed * (high - low) / (times[-1] - times[0])
    if bpm > UNCOUNTABLE_BPM:
        wanted[:] = np.nan
        if example.silent:
            wanted[:, Output.BEAT] = 0
    if not HUMAN_BPM < bpm < TOO_FAST_BPM:
        wanted[:, Output.TOO_FAST] = bpm >= TOO_FAST_BPM
    for start, stop in example.unlabelled:
        wanted[slice(*np.searchsorted(times, [start, stop])), : Output.TOO_FAST] = np.nan
    return wanted


def _inside(times: np.ndarray, marks: np.ndarray, ramp: float) -> np.ndarray:
    """How far each frame lies in its wave. With one boundary unknown, that half is unknown."""
    after_onset, before_offset = times - marks[:, ONSET], marks[:, OFFSET] - times
    own_side = np.where(times < marks[:, PEAK], after_onset, before_offset)
    depth = np.minimum(own_side, np.fmin(after_onset, before_offset))
    return filters.clip(0.5 + depth / ramp, 0, 1)


def noise_record(name: str) -> np.ndarray:
    """The training part of a noise record at `INPUT_HZ`, with about unit spread above 0.6 Hz."""
    record = wfdb.rdrecord(str(split.DATA / "noise" / name))
    x = record.p_signal[: int(split.NOISE_TRAINING_SHARE * record.sig_len)].T
    x = resampled(x, record.fs)[:, :: RATE_HZ // INPUT_HZ].astype(float)
    x -= x.mean(axis=1, keepdims=True)
    return x / (x - filters.smooth(x, 0.3 * INPUT_HZ)).std(axis=1, keepdims=True)
