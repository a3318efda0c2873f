"""Every column of `fit-fmm`, `fit-afd`, `convert` and `reconstruct`, against the paper's formulas.

The record has two windows of two channels, with other waves in each window, so that a value in the
wrong row shows.
"""

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import mobiwave
from tests.helpers import TOY_POLES, WAVES, fmm, phases, r2, table

N, FS, START_S, WINDOW_S = 200, 100, 2, 2
T = phases(N)
Z = np.exp(1j * T)
UNITS = {"x": "mmHg", "y": "kPa"}
MODELS = [(segment, channel) for segment in (0, 1) for channel in UNITS]


def waves_of(segment, channel):
    """A, α, β and ω. The channels share α and ω."""
    waves = WAVES[:2] + np.array([0, 0.2, 0, 0.03]) * segment
    return waves if channel == "x" else waves * [3, 1, 1, 1] + [0, 0, 0.5, 0]


def level_of(segment, channel):
    return segment + (0.5 if channel == "x" else -4)


def fmm_signal(*model):
    return fmm(T, waves_of(*model), level_of(*model))


def tm_basis(poles):
    """B_0..B_K at the samples, written out from the paper."""
    rows, blaschke = [np.ones(N)], Z
    for a in poles:
        rows.append(np.sqrt(1 - abs(a) ** 2) / (1 - np.conj(a) * Z) * blaschke)
        blaschke = blaschke * (Z - a) / (1 - np.conj(a) * Z)
    return np.array(rows)


def record_of(signal_of):
    windows = [[signal_of(segment, channel) for channel in UNITS] for segment in (0, 0, 1)]
    return mobiwave.Record(np.hstack(windows), FS, list(UNITS), list(UNITS.values()), "known")


def fitted(command, record, **settings):
    settings |= {"channels": list(UNITS), "start": START_S, "window": WINDOW_S, "penalty": 0}
    return mobiwave.run(command, record, **settings)


def keys_of(segment, channel):
    return {"record": "known", "segment": segment, "channel": channel, "unit": UNITS[channel]}


def extent_of(segment):
    return {"start_s": START_S + WINDOW_S * segment, "duration_s": WINDOW_S, "n_samples": N}


def assert_columns(rows, expected, tolerance=1e-4):
    """Each column of the table has an expected value, or a list of them."""
    assert set(rows.columns) == set(expected)
    for name, values in expected.items():
        values = np.broadcast_to(values, len(rows)).tolist()
        assert rows[name].to_list() == pytest.approx(values, abs=tolerance), name


def true_waves(segment, channel):
    waves, start_s = waves_of(segment, channel), extent_of(segment)["start_s"]
    fine = phases(100_000)
    alone = np.array([fmm(fine, [wave], 0) for wave in waves])
    upright = np.array([fmm(fine, [(1, alpha, np.pi, omega)], 0) for _, alpha, _, omega in waves])
    return {
        **keys_of(segment, channel),
        **extent_of(segment),
        **dict(zip(("A", "alpha", "beta", "omega"), waves.T, strict=True)),
        "wave": [1, 2],
        "M": level_of(segment, channel),
        "center_s": start_s + WINDOW_S * upright.argmax(axis=1) / len(fine),
        "peak_s": start_s + WINDOW_S * alone.argmax(axis=1) / len(fine),
        "trough_s": start_s + WINDOW_S * alone.argmin(axis=1) / len(fine),
        "width_s": WINDOW_S * (upright > 0).mean(axis=1),
        "r2": 1,
    }


def r2_of_regression(x, columns):
    design = np.column_stack([np.ones(N), *columns])
    return r2(x, design @ np.linalg.lstsq(design, x)[0])


def shares_of(*model):
    """The wave that explains more on its own has that share, and the other has the rest."""
    alone = [
        r2_of_regression(fmm_signal(*model), [fmm(T, [(1, alpha, b, omega)]) for b in (0, 1)])
        for _, alpha, _, omega in waves_of(*model)
    ]
    return np.where(alone == np.max(alone), alone, 1 - np.max(alone))


@pytest.fixture(scope="module")
def waves():
    return fitted("fit-fmm", record_of(fmm_signal), components=2)["waves"]


def of_model(rows, segment, channel):
    return rows.filter(segment=segment, channel=channel)


def test_waves(waves):
    for model in MODELS:
        assert_columns(of_model(waves, *model), true_waves(*model) | {"r2_wave": shares_of(*model)})


@pytest.mark.parametrize("per_channel", [False, True])
def test_r2_of_each_channel_and_of_each_segment(per_channel):
    tables = fitted("fit-fmm", record_of(fmm_signal), components=1, per_channel=per_channel)
    for segment in 0, 1:
        x = np.array([fmm_signal(segment, channel) for channel in UNITS])
        rows = tables["waves"].filter(segment=segment)
        models = [fmm(T, [wave], M) for M, *wave in rows["M", "A", "alpha", "beta", "omega"].rows()]
        assert rows["r2"].to_list() == pytest.approx(list(map(r2, x, models)))
        expected = {"record": "known", "segment": segment, "components": 1, "flags": None}
        expected |= extent_of(segment) | {"r2": r2(x, np.array(models))}
        assert_columns(tables["segments"].filter(segment=segment), expected, 1e-9)


def test_standard_errors_and_limits_are_those_of_least_squares():
    x = fmm(T, WAVES[:1]) + np.random.default_rng(0).normal(0, 0.05, N)
    flags = {"components": 1, "confidence": 0.9, "autocorrelated": False, "penalty": 0}
    row = mobiwave.run("fit-fmm", x, **flags)["waves"].row(0, named=True)
    values, covariance = optimize.curve_fit(
        lambda t, level, *wave: fmm(t, [wave], level), T, x, [0.5, *WAVES[0]]
    )
    names = "M", "A", "alpha", "beta", "omega"
    for name, value, se in zip(names, values, np.sqrt(covariance.diagonal()), strict=True):
        reach = stats.t.ppf(0.95, N - len(names)) * se
        found = [row[f"{name}_{part}"] for part in ("se", "low", "high")]
        assert found == pytest.approx([se, value - reach, value + reach], abs=se / 100), name


def coefficients_of(segment, channel):
    return np.array([segment - 2, 2 + 1j * segment, 1 - 0.5j]) * (1 if channel == "x" else -3)


def true_coefficients(model, poles, coefficients, r2_so_far):
    poles = np.append(0, poles)
    columns = {"k": [0, 1, 2], "a_re": poles.real, "a_im": poles.imag, "r2": r2_so_far}
    columns |= {"c_re": coefficients.real, "c_im": coefficients.imag}
    return keys_of(*model) | extent_of(model[0]) | columns


@pytest.fixture(scope="module")
def coefficients(tmp_path_factory):
    poles = tmp_path_factory.mktemp("poles") / "poles.csv"
    pl.DataFrame({"a_re": TOY_POLES.real, "a_im": TOY_POLES.imag}).write_csv(poles)
    record = record_of(lambda *model: (coefficients_of(*model) @ tm_basis(TOY_POLES)).real)
    return fitted("fit-afd", record, poles=str(poles))["coefficients"]


def test_coefficients(coefficients):
    for model in MODELS:
        c = coefficients_of(*model)
        energy = np.cumsum([0, *np.abs(c[1:]) ** 2])  # the basis is orthonormal
        expected = true_coefficients(model, TOY_POLES, c, energy / energy[-1])
        assert_columns(of_model(coefficients, *model), expected)


def test_convert_there_and_back(waves):
    there = table("convert", "-", stdin=waves.write_csv())
    back = table("convert", "-", stdin=there.write_csv())
    for model in MODELS:
        _, alpha, _, omega = waves_of(*model).T
        poles = (1 - omega) / (1 + omega) * np.exp(1j * (alpha + np.pi))
        c = tm_basis(poles).conj() @ fmm_signal(*model) * [1, 2, 2] / N
        assert_columns(of_model(there, *model), true_coefficients(model, poles, c, [None, None, 1]))
        assert_columns(of_model(back, *model), true_waves(*model) | {"r2_wave": None})


def true_samples(segment, channel):
    time_s = extent_of(segment)["start_s"] + np.arange(N) / FS
    return keys_of(segment, channel) | {"sample": np.arange(N), "time_s": time_s}


def test_reconstructed_samples(waves):
    rows = table("reconstruct", "-", stdin=waves.write_csv())
    for model in MODELS:
        assert_columns(of_model(rows, *model), true_samples(*model) | {"value": fmm_signal(*model)})


@pytest.mark.parametrize("form", ["waves", "coefficients"])
def test_reconstructed_components(request, form):
    stored = request.getfixturevalue(form).write_csv()
    rows = table("reconstruct", "-", "--components", "--instantaneous", stdin=stored)
    for model in MODELS:
        if form == "waves":
            analytic = {"M": np.full(N, level_of(*model))}
            for number, (size, alpha, beta, omega) in enumerate(waves_of(*model), 1):
                phase = beta + 2 * np.arctan(omega * np.tan((T - alpha) / 2))
                analytic[str(number)] = size * np.exp(1j * phase)
        else:
            analytic = dict(enumerate(coefficients_of(*model)[:, None] * tm_basis(TOY_POLES)))
        for name, curve in analytic.items():
            slope = np.fft.ifft(np.arange(N) * np.fft.fft(curve))  # of its power series, over i
            expected = {"component": name, "value": curve.real, "amplitude": np.abs(curve)}
            expected["frequency_hz"] = (slope / curve).real / WINDOW_S
            found = of_model(rows, *model).filter(component=name)
            assert_columns(found, true_samples(*model) | expected)


def test_a_channel_without_a_wave_is_reported():
    x = np.array([fmm(T), 0 * T]) + np.random.default_rng(0).normal(0, 0.05, (2, N))
    record = mobiwave.Record(x, None, ["rhythm", "noise"], ["a.u."] * 2)
    with pytest.warns(mobiwave.MobiwaveWarning, match="noise: where no wave stands out") as said:
        rows = mobiwave.run("fit-fmm", record, components="auto", per_channel=True)["waves"]
    assert len(said) == 1
    assert rows["channel"].to_list() == ["rhythm"] * 3
