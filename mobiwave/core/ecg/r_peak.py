"""Where a template's R wave is: the main upward deflection of leads I, II, V5 and V6."""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.template import Template

SMOOTHING_S = 0.004
"""Leaves what every sampling rate shows of a peak."""
P_SPAN_S = 0.22, 0.03
"""Most of a P wave lies between these times before the QRS."""
T_SPAN = 0.06, 0.42
"""Most of a T wave lies from this many seconds after the QRS to this times sqrt(RR) after its
onset."""
VOTES = np.array([1.0, 1.5, 1.0])
"""How much P, the QRS and T say about which way is up. Any two outvote the third."""
PLAIN_VOTE = 2.5
"""A lead whose three waves agree so well decides for itself. The others follow all together."""
SMALLEST_R = 0.15
"""A peak below this share of the deepest trough of those leads is not taken for R."""
TALL = 0.3
"""A lead with this share of the tallest peak has a say in where Q ends and S begins."""
SAME_PEAK_S = 0.02
"""A lead that peaks further from the main peak shows another deflection, such as R′."""


class RPeak(NamedTuple):
    """In samples of the template."""

    centre: float
    earliest: float
    latest: float
    """The leads do not all peak at once."""


def find(template: Template, upright: Bools) -> RPeak | None:
    """None if the record has no `upright` lead, or the QRS has no upward wave in them."""
    if not upright.any():
        return None
    rate = template.rate
    leads = filters.smooth(template.shape[upright], SMOOTHING_S * rate)
    onset = max(int(template.qrs[0]), 0)
    offset = min(int(template.qrs[1]) + 2, leads.shape[1])
    leads -= leads[:, onset, None]
    qrs = _ways_up(template, leads, onset, offset)[:, None] * leads[:, onset:offset]
    heights = qrs.max(axis=1)
    if not heights.max() > SMALLEST_R * -qrs.min():
        return None

    upward_power = np.square(np.maximum(qrs, 0)).sum(axis=0)
    places = onset + filters.summit(np.vstack([upward_power, qrs]))
    centre, peaks = places[0], places[1:]
    has_a_say = (heights > TALL * heights.max()) & (np.abs(peaks - centre) < SAME_PEAK_S * rate)
    peaks = np.append(peaks[has_a_say], centre)
    return RPeak(centre, earliest=peaks.min(), latest=peaks.max())


def _ways_up(template: Template, leads: Floats, onset: int, offset: int) -> Floats:
    """For each lead 1, or −1 if it is inverted. P, the QRS and T all point up here as a rule.

    Asking the signal, and not its sign, keeps every wave in place when a record is inverted.
    """
    rate = template.rate
    p_start, p_stop = (max(onset - round(seconds * rate), 0) for seconds in P_SPAN_S)
    t_start = offset + round(T_SPAN[0] * rate)
    t_stop = onset + round(T_SPAN[1] * np.sqrt(template.before * rate))
    spans = slice(p_start, p_stop), slice(onset, offset), slice(t_start, t_stop)
    signed_power = leads * np.abs(leads)
    # As (waves, leads). Their ratio runs from −1, all below the level, to 1, all above it.
    net = np.array([signed_power[:, span].sum(axis=1) for span in spans])
    whole = np.array([np.abs(signed_power[:, span]).sum(axis=1) for span in spans]) + 1e-300
    own_votes = VOTES @ (net / whole)
    joint_vote = VOTES @ (net.sum(axis=1) / whole.sum(axis=1))
    votes = np.where(np.abs(own_votes) > PLAIN_VOTE, own_votes, joint_vote)
    return np.where(votes < 0, -1.0, 1.0)
