"""The picture of a segment's models."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from mobiwave import AfdFit, FmmFit, InputError, plots
from mobiwave.plots import head
from mobiwave.plots.fit import FitPicture
from tests.helpers import WAVES, fmm, phases, run

MODEL = FmmFit(0.5, *WAVES.T)
SITES = ["Fp1", "Fp2", "F3", "F4", "T3", "Cz", "T4", "P3", "P4", "O1", "O2"]


def of_segment(fit, labels, **timing):
    t = phases(200)
    picture = FitPicture(
        title="",
        channels=labels,
        units=["uV"] * len(labels),
        x=fit.predict(t),
        fits=[(np.arange(len(labels)), fit)],
        phases=t,
        **timing,
    )
    return plots.figure(picture)


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title(loc="left").startswith(title))


def frequency_lines(figure):
    """The (time, frequency) of each component, and last of their sum."""
    lines = panel(figure, "Instantaneous frequency").collections
    return [np.array(line.get_segments())[:, 0].T for line in lines]


def evoked():
    """One wave that is centred half-way, and is a trough at O2 alone."""
    sizes = np.where(np.array(SITES) == "O2", 5.0, 0)[:, None]
    return FmmFit(np.zeros(len(SITES)), sizes, alpha=[0], beta=0 * sizes, omega=[0.1])


def test_a_rhythm_shows_at_its_frequency():
    twenty_cycles = AfdFit(poles=np.zeros(20), coefficients=[[0] * 20 + [3]])
    *_, (_, of_last), (_, of_sum) = frequency_lines(of_segment(twenty_cycles, ["O2"], period_s=2))
    assert of_sum == pytest.approx(10)
    assert of_last == pytest.approx(10)


def test_a_time_lies_at_one_place_in_all_panels():
    figure = of_segment(evoked(), [f"EEG {site}-REF" for site in SITES], start_s=3, period_s=1)
    figure.draw_without_rendering()
    fit, *others = (
        panel(figure, title).transData.transform([(3.1, 0), (3.9, 0)])[:, 0]
        for title in ("Fit", "Components", "Instantaneous")
    )
    assert others == [pytest.approx(fit)] * 2


def test_a_day_is_shown_in_hours():
    sinusoid = AfdFit(poles=[0], coefficients=[[0, 1]])
    figure = of_segment(sinusoid, ["cortisol"], start_s=7200, period_s=86400)
    axes = panel(figure, "Fit")
    assert axes.lines[0].get_xdata()[100] == pytest.approx(14)
    assert panel(figure, "Instantaneous").get_xlabel() == "Time (h)"
    assert frequency_lines(figure)[-1][1] == pytest.approx(1 / 24)


def test_a_head_map_has_the_latency_and_the_sign_of_its_wave(monkeypatch):
    mapped, plot_topomap = [], head.mne.viz.plot_topomap

    def keep(values, *others, **look):
        mapped.append(values)
        return plot_topomap(values, *others, **look)

    monkeypatch.setattr(head.mne.viz, "plot_topomap", keep)
    figure = of_segment(evoked(), SITES, start_s=-0.2, period_s=1, event="tone")
    [only] = mapped
    assert only.tolist() == pytest.approx([0] * 10 + [-10], abs=0.2)
    assert panel(figure, "Components of O2")
    assert "1: 300 ms" in [axes.get_title() for axes in figure.axes]
    assert "Time (s) from tone" in [axes.get_xlabel() for axes in figure.axes]


@pytest.mark.parametrize("form", ["{}", "EEG {}-Ref", "{}-A1"])
def test_standard_labels_find_their_places(form):
    sites = head.locate([form.format(name) for name in SITES])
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
    assert head.locate(labels) is None


@pytest.mark.parametrize("model", [MODEL, MODEL.to_afd()], ids=["fmm", "afd"])
@pytest.mark.parametrize("samples", [None, fmm(phases(150))], ids=["alone", "with samples"])
def test_a_model_is_drawn_as_its_formula(model, samples):
    figure = model.plot(samples)
    lines = {line.get_label(): line.get_xydata().T for line in figure.axes[0].lines}
    assert set(lines) == ({"fit"} if samples is None else {"fit", "signal"})
    for t, values in lines.values():
        assert values == pytest.approx(fmm(t))


def test_samples_of_another_shape_are_refused():
    with pytest.raises(InputError, match=r"\(2, 50\)"):
        MODEL.plot(np.zeros((2, 50)))


def test_a_fit_with_no_wave_is_drawn_and_shows_in_a_notebook():
    none = np.empty((len(SITES), 0))
    constant = FmmFit(np.ones(len(SITES)), none, alpha=[], beta=none, omega=[])
    figure = of_segment(constant, SITES)
    assert "no component" in figure.axes[0].get_title(loc="left")
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_an_svg_is_well_formed_whatever_a_label_holds(here):
    label = "<a\x01\ufffe\uffff&b"  # XML allows none of these three characters
    Path("x.csv").write_text("\n".join([label, *map(str, np.cos(phases(50)))]), encoding="utf-8")
    run("fit-fmm", "x.csv", "-k", 1, "--plot", "fit.svg")
    assert ElementTree.parse("fit.svg").getroot().tag.endswith("svg")
