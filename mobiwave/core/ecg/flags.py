"""Flag the beats that are noisy, ectopic or paced, or whose T end is unsure."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, T_MARKS, Flag
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.rhythm import Rhythm

NOISY_CORRELATION = 0.75
"""A beat that correlates less with its own morphology is noisy."""
SURE_BEAT = 0.8
"""A beat to which the network gives a lower probability is noisy."""
SAME_ORIGIN = 0.8
"""A beat that correlates less with the dominant morphology has another origin."""
OTHER_ORIGIN_LOG_ODDS = 2.0
"""Another origin adds this to the log odds of being ventricular: the network sees only 6 s."""
SLOWEST_TACHYCARDIA_S = 0.6
"""Dominant beats are ventricular only at shorter RR. Slower ones show a bundle branch block."""
PACED_LOG_ODDS = 0.7
"""The log odds that a paced beat needs. Such beats are rarer in life than in the training set."""
SPIKE_BEFORE_S, SPIKE_AFTER_S = 0.35, 0.02
"""A spike up to this long before or after a beat's time may have paced the atria or ventricles."""
SAME_DELAY_S, PACED_BEATS = 0.012, 3
"""`PACED_BEATS` spikes have to come at the same delay before their QRS, to within this time."""
SURE_T_END_S = 0.026
"""A morphology's T ends are unsure if the network's median uncertainty is greater than this."""
T_END_MISMATCH_S = 0.05
"""A T end is also unsure if the network and the template disagree by this much."""


def beat_flags(block: Block, morphologies: Morphologies, limits: Floats, spikes: Floats) -> Ints:
    """Return the flags that need no window and no fit. `spikes` are times of pacing spikes."""
    rhythm = block.rhythm
    noisy = (morphologies.correlation < NOISY_CORRELATION) | (rhythm.probability < SURE_BEAT)
    noisy |= not (block.lead_quality > 0).any()
    paced = morphologies.decide(rhythm.paced - PACED_LOG_ODDS)
    paced &= paced.sum() >= min(PACED_BEATS, len(paced))
    paced |= _follow_spikes(block.time_of(morphologies.anchors), spikes)
    not_dominant = np.ones(len(noisy), bool)
    not_dominant[morphologies.members[0]] = False
    other_origin = not_dominant & (morphologies.dominant_correlation < SAME_ORIGIN)
    ventricular = (
        morphologies.decide(rhythm.ventricular + OTHER_ORIGIN_LOG_ODDS * other_origin) & ~paced
    )
    ventricular &= not_dominant | (rhythm.rr_before < SLOWEST_TACHYCARDIA_S)
    ectopic = ventricular | other_origin | (not_dominant & rhythm.early)
    if rhythm.is_steady(morphologies.members[0]):
        # An early beat of the usual shape is atrial, unless it only follows an interposed one.
        ectopic |= rhythm.early & ~np.append(False, ectopic[:-1])
    unsure = _unsure_t_ends(rhythm, morphologies, limits[:, T_MARKS, OFFSET])
    return np.asarray(
        Flag.NOISY.where(noisy)
        | Flag.ECTOPIC.where(ectopic)
        | Flag.PACED.where(paced)
        | Flag.VENTRICULAR.where(ventricular)
        | Flag.ATRIAL.where(ectopic & rhythm.early & ~ventricular & ~paced)
        | Flag.UNSURE_T_END.where(unsure)
    )


def _follow_spikes(times: Floats, spikes: Floats) -> Bools:
    """Return the beats that follow a spike at a recurring delay, unlike that of an artefact."""
    paced = np.zeros(len(times), bool)
    lead_time = times[:, None] - spikes
    near = (lead_time < SPIKE_BEFORE_S) & (lead_time > -SPIKE_AFTER_S)
    delays = lead_time[near]
    repeated = (np.abs(delays[:, None] - delays) < SAME_DELAY_S).sum(axis=1) >= PACED_BEATS
    paced[np.nonzero(near)[0][repeated]] = True
    return paced


def _unsure_t_ends(rhythm: Rhythm, morphologies: Morphologies, t_ends: Floats) -> Bools:
    vague = np.empty(len(t_ends), bool)
    for beats in morphologies.members:
        vague[beats] = filters.median(rhythm.t_end_uncertainty_s[beats]) > SURE_T_END_S
    agreed = np.abs(t_ends - rhythm.spans[:, T_MARKS, 1]) < T_END_MISMATCH_S
    return np.asarray((t_ends < rhythm.data_stop) & (vague | ~agreed))
