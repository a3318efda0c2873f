"""The picture of a segment's models."""

import numpy as np
import pytest

from mobiwave import AfdFit, FmmFit, InputError
from mobiwave.pipeline import pictures
from mobiwave.plots import head
from tests.helpers import WAVES, fmm, phases

MODEL = FmmFit(0.5, *WAVES.T)
SITES = ["Fp1", "Fp2", "F3", "F4", "T3", "Cz", "T4", "P3", "P4", "O1", "O2"]


def of_segment(fit, labels, **timing):
    t = phases(200)
    return pictures.of_segment(
        title="",
        channels=labels,
        units=["uV"] * len(labels),
        x=fit.predict(t),
        fits=[(np.arange(len(labels)), fit)],
        phases=t,
        **timing,
    )


def evoked():
    """One wave that is centred half-way, and is a trough at O2 alone."""
    sizes = np.where(np.array(SITES) == "O2", 5.0, 0)[:, None]
    return FmmFit(np.zeros(len(SITES)), sizes, alpha=[0], beta=0 * sizes, omega=[0.1])


def test_a_rhythm_shows_at_its_frequency():
    twenty_cycles = AfdFit(poles=np.zeros(20), coefficients=[[0] * 20 + [3]])
    shown = of_segment(twenty_cycles, ["O2"], period_s=2).time_frequency
    assert shown.sum_frequency == pytest.approx(10)
    assert shown.sum_amplitude == pytest.approx(3)
    assert shown.frequency[-1] == pytest.approx(10)


def test_a_day_is_shown_in_hours():
    sinusoid = AfdFit(poles=[0], coefficients=[[0, 1]])
    picture = of_segment(sinusoid, ["cortisol"], start_s=7200, period_s=86400)
    assert (picture.time_unit, picture.detailed.times[100]) == ("h", pytest.approx(14))
    assert picture.time_frequency.sum_frequency == pytest.approx(1 / 24)


def test_a_head_map_has_the_latency_and_the_sign_of_its_wave():
    picture = of_segment(evoked(), SITES, start_s=-0.2, period_s=1, event="tone")
    [only] = picture.head_maps
    assert only.time == pytest.approx(0.3, abs=0.002)
    assert only.values.tolist() == pytest.approx([0] * 10 + [-10], abs=0.2)
    assert picture.detailed.label == "O2"
    figure = pictures.figure(picture)
    assert "1: 300 ms" in [axes.get_title() for axes in figure.axes]
    assert "Time (s) from tone" in [axes.get_xlabel() for axes in figure.axes]


@pytest.mark.parametrize("form", ["{}", "EEG {}-Ref", "{}-A1"])
def test_standard_labels_find_their_places(form):
    maps = of_segment(evoked(), SITES).head_maps
    sites = head.locate([form.format(name) for name in SITES], maps)
    places = dict(zip(SITES, sites.positions.tolist(), strict=True))
    assert places["T3"] == pytest.approx([-1, 0], abs=0.01)
    assert places["O2"] == pytest.approx([np.sin(np.pi / 10), -np.cos(np.pi / 10)], abs=0.01)


@pytest.mark.parametrize(
    "labels",
    [
        [f"{name}-F7" for name in SITES],
        [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)],
        SITES[:4],
    ],
    ids=["bipolar", "numbered cap", "too few"],
)
def test_other_labels_get_no_map(labels):
    assert head.locate(labels, of_segment(evoked(), SITES).head_maps) is None


@pytest.mark.parametrize("model", [MODEL, MODEL.to_afd()], ids=["fmm", "afd"])
@pytest.mark.parametrize("samples", [None, fmm(phases(150))], ids=["alone", "with samples"])
def test_a_model_is_drawn_as_its_formula(model, samples):
    figure = pictures.figure(pictures.of_model(model, samples))
    lines = {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}
    assert set(lines) == ({"fit"} if samples is None else {"fit", "signal"})
    for t, values in lines.values():
        assert values == pytest.approx(fmm(t))


def test_samples_of_another_shape_are_refused():
    with pytest.raises(InputError, match=r"\(2, 50\)"):
        pictures.of_model(MODEL, np.zeros((2, 50)))


def test_a_fit_with_no_wave_is_drawn_and_shows_in_a_notebook():
    none = np.empty((len(SITES), 0))
    constant = FmmFit(np.ones(len(SITES)), none, alpha=[], beta=none, omega=[])
    figure = pictures.figure(of_segment(constant, SITES))
    assert "no component" in figure.axes[0].get_title(loc="left")
    assert figure._repr_png_().startswith(b"\x89PNG")
