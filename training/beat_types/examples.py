"""A block's features with its labels, and batches of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mobiwave.core.ecg.beat_features import MOST_LEADS, BeatFeatures, beat_features
from training.beat_types.records import Record

TYPES = "NSVX"
"""In the order of the classifier's outputs."""
SAME_BEAT_S = 0.15
FULL_WEIGHT_BEATS = 100
"""A record's atrial beats count less if they are more than this."""
BATCH_BEATS = 48
MOST_ATRIAL_SHARE = 0.75
"""A long block of so many atrial beats hardly shows what they are early against. It would teach
that any fast rhythm is ectopic."""


class Example(NamedTuple):
    source: str
    patient: str
    features: BeatFeatures
    allowed: np.ndarray
    """(beats, types): the types that each beat may have."""
    weights: np.ndarray
    """Of the beats in the loss. 0 for those that only give context."""
    holds: tuple[float, float, float]


def of_record(record: Record) -> Iterator[Example]:
    """Analyse a record, and yield an example for each of its blocks that has labels."""
    for delineated, first_s in record.blocks():
        features = beat_features(delineated.block, delineated.morphologies, delineated.p_spans)
        times = first_s + delineated.block.rhythm.times
        if example := labelled(record, times, delineated.own, features):
            yield example


def labelled(
    record: Record, times: np.ndarray, own: slice, features: BeatFeatures
) -> Example | None:
    """Label the beats that were found at these times of a record."""
    weights = np.zeros(len(times), np.float32)
    if times[-1] < record.judged_s[1] - 5 < np.inf:
        return None
    weights[own if record.times is not None else times > record.judged_s[0]] = 1
    types = np.full(len(times), record.types) if record.times is None else _matched(record, times)
    if record.times is not None:
        n_atrial = np.count_nonzero(record.types == "S")
        weights[types == "S"] *= min(1, FULL_WEIGHT_BEATS / max(n_atrial, 1)) ** 0.4
        if len(times) > BATCH_BEATS and np.mean(types == "S") > MOST_ATRIAL_SHARE:
            weights[types == "S"] = 0
    allowed = np.array([[kind in each for kind in TYPES] for each in types])
    compact = BeatFeatures(*(each.astype(np.float16) for each in features))
    return Example(record.source, record.patient, compact, allowed, weights, record.holds)


def _matched(record: Record, times: np.ndarray) -> np.ndarray:
    nearest = np.searchsorted((record.times[1:] + record.times[:-1]) / 2, times)
    return np.where(np.abs(record.times[nearest] - times) < SAME_BEAT_S, record.types[nearest], "X")


class Batch(NamedTuple):
    """Examples padded to one size. The beats are on the last axis but one."""

    by_lead: Tensor
    lead_shares: Tensor
    """(examples, leads): weights for the mean. The first lead is repeated, with a weight of 0."""
    by_beat: Tensor
    similarity: Tensor
    is_beat: Tensor
    allowed: Tensor
    weights: Tensor
    holds: Tensor

    @classmethod
    def of(cls, examples: list[Example], size: int = BATCH_BEATS) -> "Batch":
        """Of an example with more than `size` beats, the last are taken."""
        n, first = len(examples), examples[0].features
        by_lead = np.zeros((n, MOST_LEADS, size, len(first.by_lead)), np.float16)
        lead_shares = np.zeros((n, MOST_LEADS))
        by_beat = np.zeros((n, size, len(first.by_beat)), np.float16)
        similarity = np.zeros((n, len(first.similarity), size, size), np.float16)
        is_beat, weights = np.zeros((2, n, size))
        allowed = np.ones((n, size, len(TYPES)))
        for row, example in enumerate(examples):
            leads, beats, alike = (each[..., -size:] for each in example.features)
            _, n_leads, n_beats = leads.shape
            by_lead[row, :, :n_beats] = leads[:, 0].T
            by_lead[row, :n_leads, :n_beats] = leads.transpose(1, 2, 0)
            lead_shares[row, :n_leads] = 1 / n_leads
            by_beat[row, :n_beats] = beats.T
            similarity[row, :, :n_beats, :n_beats] = alike[:, -size:].transpose(0, 2, 1)
            is_beat[row, :n_beats] = 1
            allowed[row, :n_beats] = example.allowed[-size:]
            weights[row, :n_beats] = example.weights[-size:]
        holds = np.array([example.holds for example in examples])
        arrays = by_lead, lead_shares, by_beat, similarity, is_beat, allowed, weights, holds
        batch = cls(*(torch.from_numpy(each).float() for each in arrays))
        batch.similarity.div_(batch.similarity.sum(dim=-1, keepdim=True) + 1e-9)
        return batch
