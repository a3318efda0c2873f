"""Each kernel against a plain NumPy statement of its formula."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy.optimize import least_squares

from mobiwave.core import mobius
from mobiwave.core.fit import search
from mobiwave.core.fit.objective import (
    Objective,
    circle_at,
    free_box,
    linear_fit,
    poles_of,
    shapes_of,
)
from mobiwave.core.kernels import disc
from mobiwave.core.kernels.bounded import bounded_step
from mobiwave.core.kernels.descent import descend
from mobiwave.core.kernels.series import columns_needed, principal_components
from tests.helpers import fmm, phases, random_poles


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_the_grid_holds_the_values_of_the_series(random):
    series, grid = random.normal(size=(2, 300)).view(complex), search.thin_grid(0.02)
    np.testing.assert_allclose(grid.evaluate(series), polyval(grid.points, series.T), atol=1e-10)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_compiled_transform_gives_the_same_values(random, channels):
    series, grid = random.normal(size=(channels, 300)).view(complex), search.thin_grid(0.02)
    values = grid.planes(series)
    expected = polyval(grid.points, series.T)
    np.testing.assert_allclose(values[::2] + 1j * values[1::2], expected, atol=1e-10)


@pytest.mark.parametrize(("rank", "kept"), [(2, 2), (5, 4), (9, 4)])
def test_principal_components_are_those_of_the_svd(random, rank, kept):
    mixing = np.linalg.qr(random.normal(size=(9, 9)))[0][:, :rank] * 0.4 ** np.arange(rank)
    x, components = mixing @ random.normal(size=(rank, 200)), np.empty((9, 200))
    assert principal_components(x, 4, 0.01, components) == kept
    sizes = np.linalg.norm(components[:kept], axis=1)
    np.testing.assert_allclose(sizes, np.linalg.svd(x).S[:kept], rtol=1e-6)


def test_the_columns_needed_hold_all_but_the_loss():
    x = np.sqrt([[50.0, 20, 6, 3, 1], [10, 10, 0, 0, 0]])
    assert [columns_needed(x, loss) for loss in (0, 0.02, 0.05, 0.99)] == [5, 4, 3, 1]


def test_a_bounded_step_solves_the_joint_equations_with_the_bound_held(random):
    jacobians, residuals = random.normal(size=(2, 30, 5)), random.normal(size=(2, 30))
    weights = np.array([1.0, 0.3])
    joint = np.zeros((2, 30, 8))  # three own parameters each, and two shared
    joint[0, :, :3], joint[1, :, 3:6] = jacobians[..., :3]
    joint[..., 6:] = jacobians[..., 3:]
    joint = np.vstack(joint * np.sqrt(weights)[:, None, None])
    target = np.ravel(residuals * np.sqrt(weights)[:, None])
    bound = np.linalg.lstsq(joint, target)[0][0] / 2
    rest = np.linalg.lstsq(joint[:, 1:], target - bound * joint[:, 0])[0]

    low, high, trial = np.full((2, 5), -np.inf), np.full((2, 5), np.inf), np.empty((2, 5))
    low[0, 0], high[0, 0] = -abs(bound), abs(bound)
    normal, descent = jacobians.mT @ jacobians, np.vecdot(jacobians.mT, residuals[:, None])
    bounded_step(normal, descent.copy(), weights, 2, 0.0, np.zeros((2, 5)), low, high, trial)
    np.testing.assert_allclose(trial, [[bound, *rest[[0, 1, 5, 6]]], rest[2:]], atol=1e-7)


def test_the_descent_ends_at_the_least_penalised_cost_of_a_block(random):
    t, weights, ridge = np.sort(random.uniform(0, 6, 90)), np.array([1.0, 0.3]), 0.02
    valid = (random.random((2, 90)) > 0.1).astype(float)

    def model(own, shared):
        (level, *sizes, beta), (*alphas, omega) = own, shared
        return fmm(
            t, [(A, alpha, beta, omega) for A, alpha in zip(sizes, alphas, strict=True)], level
        )

    def residuals(free):
        own, shared = free[:8].reshape(2, 4), free[8:]
        misfit = (x - [model(row, shared) for row in own]) * valid / np.sqrt(len(t))
        penalty = own[:, 1:3] * np.sqrt(ridge * 2 * shared[2]) / (1 + shared[2])
        return (np.hstack([misfit, penalty]) * np.sqrt(weights)[:, None]).ravel()

    own, shared = np.array([[0.5, 1, 2, 3], [0, 2, 1, 1]]), np.array([1, 5, 0.2])
    x = ([model(row, shared) for row in own] + random.normal(0, 0.1, (2, 90))) * valid
    x = (x - x.sum(axis=1, keepdims=True) / valid.sum(axis=1, keepdims=True)) * valid
    best = least_squares(residuals, np.append(own, shared), ftol=1e-14)

    values = np.hstack([own, [shared] * 2])
    low, high = np.full((2, 7), -np.inf), np.full((2, 7), np.inf)
    energy, block_of = weights @ np.mean(x**2, axis=1), np.zeros(2, np.int64)
    problem = x, circle_at(t), valid, weights, energy, block_of, ridge
    cost = descend(*problem, values, low, high, 100, 1e-12, np.inf, 1.0)
    assert cost == pytest.approx(2 * best.cost)
    np.testing.assert_allclose(np.append(values[:, :4], values[0, 4:]), best.x, atol=1e-5)


def test_deflation_gives_the_reduced_remainder(random):
    series, grid, p = random.normal(size=(2, 80)).view(complex), search.thin_grid(0.1), 0.3 - 0.6j
    a, left, values = grid.points, series.copy(), grid.planes(series)
    before, at_pole = polyval(a, series.T), polyval(p, series.T)[:, None]
    expected = (before * (1 - np.conj(p) * a) - (1 - abs(p) ** 2) * at_pole) / (a - p)
    trust, gain = np.ones((2, len(a)))
    disc.deflate(left, values, grid.plane, trust, np.array([p]), gain)
    np.testing.assert_allclose(values[::2] + 1j * values[1::2], expected, atol=1e-10)
    np.testing.assert_allclose(polyval(a, left.T), expected, atol=1e-10)
    np.testing.assert_allclose(gain, (1 - abs(a) ** 2) * np.sum(abs(expected) ** 2, axis=0))
    np.testing.assert_allclose(trust, abs((a - p) / (1 - np.conj(p) * a)) ** 2)


def regression(x, t, poles):
    waves = mobius.mobius(np.asarray(poles), np.exp(1j * t))
    design = np.vstack([np.ones(len(t)), waves.real, waves.imag]).T
    return np.sum((x - x.mean()) ** 2) - np.linalg.lstsq(design, x)[1][0]


def test_single_wave_gains_are_those_of_a_regression(random):
    t = np.sort(random.uniform(0, 6, 90))
    x = random.normal(size=90)
    points = random_poles(random, 7)
    gain = np.empty(7)
    disc.single_wave_gains((x - x.mean())[None], circle_at(t), points, gain)
    np.testing.assert_allclose(gain, [regression(x, t, [a]) for a in points])


def test_shares_are_the_steps_of_a_forward_selection(random):
    t, poles = phases(120), random_poles(random, 3)
    x, chosen, expected = random.normal(size=120).cumsum(), [], np.zeros(3)
    for _ in poles:
        totals = {k: regression(x, t, poles[[*chosen, k]]) for k in range(3) if k not in chosen}
        chosen.append(max(totals, key=totals.get))
        expected[chosen[-1]] = totals[chosen[-1]] - expected.sum()
    shares = linear_fit(x[None], circle_at(t), shapes_of(poles), 0.0)[1][0]
    np.testing.assert_allclose(shares, expected / (120 * x.var()))


def test_what_a_dropped_wave_costs_is_the_loss_after_a_refit(random):
    t, poles = phases(1024), random_poles(random, 4)
    x = random.normal(size=1024).cumsum()
    shapes = shapes_of(poles)
    found = Objective.on_samples((x - x.mean())[None], circle_at(t)).polish(
        shapes, np.tile(shapes, 2), 0.0, 0
    )
    lost = [regression(x, t, poles) - regression(x, t, np.delete(poles, k)) for k in range(4)]
    np.testing.assert_allclose(found.weighed()[2] * 1024 / 2, lost, rtol=1e-6)


def test_the_polish_ends_at_a_minimum_of_the_penalised_cost(random):
    t = phases(200)
    x = fmm(t) + random.normal(0, 0.2, 200)
    objective = Objective.on_samples((x - x.mean())[None], circle_at(t))
    boxes = np.tile(free_box(0.01), (3, 1))
    found = objective.polish(
        np.array([[4.1, -2], [5.75, -2.8], [1.5, -1.2]]), boxes, 0.05, 200, 1e-12
    )
    for nudge in 1e-3 * np.vstack([np.eye(6), -np.eye(6)]):
        assert (
            objective.polish(found.shapes + nudge.reshape(3, 2), boxes, 0.05, 0).cost > found.cost
        )


@pytest.mark.parametrize(("band", "tail_weight"), [(1, 0.5), (12, 0.2), (12, 0.0), (90, 0.2)])
def test_a_band_gives_the_minimum_of_the_weighted_sum_over_harmonics(random, band, tail_weight):
    series = mobius.analytic_series(fmm(phases(120))[None] + random.normal(0, 0.05, 120))
    root = np.sqrt(np.where(np.arange(3000) < band, 1, tail_weight))
    target = np.pad(series[0], (0, 3000 - series.shape[1])) * root

    def cost(shapes):
        waves = poles_of(shapes).conj() ** np.arange(3000)[:, None] * root[:, None]
        return np.linalg.lstsq(waves, target)[1][0] / np.sum(abs(target) ** 2)

    start, boxes = np.array([[4.1, -2], [5.75, -2.8], [1.5, -1.2]]), np.tile(free_box(0.01), (3, 1))
    found = Objective.on_series(series, band, tail_weight).polish(start, boxes, 0.0, 200, 1e-12)
    assert found.cost == pytest.approx(cost(found.shapes), rel=1e-6)
    for nudge in 1e-3 * np.vstack([np.eye(6), -np.eye(6)]):
        assert cost(found.shapes + nudge.reshape(3, 2)) > found.cost


def test_the_polish_stays_in_its_box():
    t, box = phases(200), np.array([[5.85, np.log(0.08), 6.0, 0.0]])
    x = fmm(t, [(1, 5.8, 3, 0.05)])
    found = Objective.on_samples((x - x.mean())[None], circle_at(t)).polish(
        np.array([[5.9, -2.0]]), box, 0.0, 50
    )
    np.testing.assert_allclose(found.shapes[0], box[0, :2])
