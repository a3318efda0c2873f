"""The network's arithmetic, and the file of its weights."""

import numpy as np
import pytest

from mobiwave.core.ecg import network, states
from sample_records.make import render, sinus


@pytest.fixture
def inputs():
    return network.conditioned(render(sinus(8), 8, network.INPUT_HZ)[:3], None)


def test_the_weights_are_plain_finite_arrays():
    with np.load(network.LAYERS.path, allow_pickle=False) as stored:
        assert all(np.isfinite(stored[name]).all() for name in stored.files)
        assert sum(stored[name].size for name in stored.files) < 150_000


def test_the_input_is_free_of_gain_sign_and_offset():
    x = render(sinus(8), 8, network.INPUT_HZ)
    changed = network.conditioned(-250 * x + 3, None)
    np.testing.assert_allclose(changed, network.conditioned(x, None), atol=1e-6)


def test_the_network_sees_no_further_than_the_margin_of_a_stretch(inputs):
    def outputs(x):
        pooled = network.pooled_features(network.lead_features(x))
        return network.outputs(network.joint_features(pooled)).T

    changed = inputs.copy()
    changed[:, 400:] = 1
    far = (400 - 3 * network.INPUT_HZ) // 2
    np.testing.assert_array_equal(outputs(changed)[:far], outputs(inputs)[:far])
    assert not np.array_equal(outputs(changed)[far:200], outputs(inputs)[far:200])


def test_numpy_computes_what_was_trained(inputs):
    torch = pytest.importorskip("torch")
    model = pytest.importorskip("training.model").Network.load(network.LAYERS.path)
    with torch.no_grad():
        outputs, lead_quality = model(torch.from_numpy(inputs), {3: 1})
    leads = network.lead_features(inputs)
    joint = network.joint_features(network.pooled_features(leads))
    np.testing.assert_allclose(network.outputs(joint).T, outputs[0], atol=1e-3)
    np.testing.assert_allclose(network.quality_log_odds(leads, joint), lead_quality, atol=1e-3)


def test_numpy_computes_the_states_that_were_trained(inputs):
    torch = pytest.importorskip("torch")
    trained = pytest.importorskip("training.episodes.model")
    model = trained.Network.load(states.LAYERS.path).eval()
    pooled, joint, _ = network.activations(inputs)
    with torch.no_grad():
        scores = model(trained.by_column(pooled)[None], trained.by_column(joint)[None])[0]
    found = states.probabilities(states.condensed(pooled, joint))
    np.testing.assert_allclose(np.log(found.T), scores.log_softmax(dim=-1), atol=1e-3)
