"""What training needs from the source tree, and what it leaves in the package."""

import hashlib
import re

import numpy as np
import pytest

from mobiwave.core.ecg import network
from tests.helpers import ROOT
from training import rules, split


@pytest.mark.parametrize(
    "path", sorted(network.LAYERS.path.parent.glob("*.npz")), ids=lambda path: path.stem
)
def test_the_manual_gives_the_checksum_of_the_weights(path):
    pages = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/**/*.md"))
    checksum = hashlib.sha256(path.read_bytes()).hexdigest()
    assert re.search(rf"{path.name}.*{checksum}", pages)


def test_the_stored_marks_are_of_training_records_and_in_order():
    found = rules.read("mitdb")
    assert len(found) == 12
    assert not any(split.is_set_aside("mitdb", name) for name in found)
    beats, marks = found["103"]
    assert len(beats) == pytest.approx(2084, abs=5)  # as the cardiologists counted
    assert np.nanmedian(np.abs(marks[:, 1, 1] - beats["qrs_s"].to_numpy())) < 0.01
    assert (np.nanmedian(np.diff(marks.reshape(-1, 9)), axis=0) > 0).all()
