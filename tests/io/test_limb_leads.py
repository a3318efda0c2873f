"""Names of limb leads that contradict Einthoven's and Goldberger's relations."""

from itertools import combinations

import numpy as np
import pytest

import mobiwave
from mobiwave.errors import MobiwaveWarning
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.records.limb_leads import check_limb_leads

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def x():
    """Six limb leads from the potentials of three electrodes, in steps of 5 uV."""
    right, left, foot = np.random.default_rng(0).normal(0, [[0.1], [0.15], [0.2]], (3, 1000))
    bipolar = [left - right, foot - right, foot - left]
    augmented = [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    return np.round(np.array([*bipolar, *augmented]) * 200) / 200


def test_right_names_pass_whatever_the_offsets_and_gaps(x):
    x += np.arange(6)[:, None]
    x[2, :100] = np.nan
    check_limb_leads(STANDARD_LEADS[:6], x)
    check_limb_leads(STANDARD_LEADS[5::-1], x[::-1])


@pytest.mark.parametrize(("i", "j"), list(combinations(range(6), 2)))
def test_any_two_swapped_leads_get_their_true_order(x, i, j):
    names = list(STANDARD_LEADS[:6])
    names[i], names[j] = names[j], names[i]
    x[[i, j]] = x[[j, i]]
    with pytest.warns(MobiwaveWarning, match=f"they fit the order {', '.join(names)}$"):
        check_limb_leads(STANDARD_LEADS[:6], x)


def test_leads_that_fit_no_order(x):
    with pytest.warns(MobiwaveWarning, match="check the order of the leads"):
        check_limb_leads(STANDARD_LEADS[:6], np.random.default_rng(1).normal(size=x.shape))


def test_what_says_nothing_of_the_names_passes(x):
    check_limb_leads(["II", "I", "V1"], x[:3])
    check_limb_leads(STANDARD_LEADS[:6], x * np.nan)
    check_limb_leads(STANDARD_LEADS[:6], x * [[1], [0], [1], [1], [1], [1]])


def test_a_real_record_in_its_own_order_and_in_that_of_mimic(shared):
    x = mobiwave.read(shared / "data/ptbxl/records500/00000/00001_hr").signals
    check_limb_leads(STANDARD_LEADS, x)
    with pytest.warns(MobiwaveWarning, match="the order I, II, III, aVR, aVF, aVL"):
        check_limb_leads(STANDARD_LEADS, x[[0, 1, 2, 3, 5, 4, *range(6, 12)]])
