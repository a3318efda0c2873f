"""The picture of an ECG is to scale, and says what the tables say."""

import itertools
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import mobiwave
from mobiwave import plots
from mobiwave.errors import InputError, SettingsError
from mobiwave.io.records import Record
from mobiwave.pipeline import steps
from mobiwave.pipeline.job import Job, Task
from mobiwave.plots import trends
from mobiwave.plots.ecg import EcgPicture
from mobiwave.plots.paper import Tracing
from mobiwave.settings import configure
from sample_records import make

MM_PER_INCH = 25.4


def analysed(x, fs, **flags):
    settings = configure.for_command(configure.load(None, flags), "ecg-waves")
    job = Job(command="ecg-waves", settings=settings, tables=("summary",), keeps_picture=True)
    record = Record(x, fs, make.LEADS[: len(x)], ["mV"] * len(x))
    result = steps.run(job, Task("synthetic", record))
    return result.picture, result.tables["summary"].row(0, named=True)


def paper_of(leads, unit="mV", fs=100, **fields):
    tracing = Tracing(
        labels=make.LEADS if len(leads) == 12 else tuple(f"E{i}" for i in range(len(leads))),
        units=(unit,) * len(leads),
        start_s=0,
        fs=fs,
        leads=leads,
        qrs_s=np.empty(0),
        beat_flags=(),
        **fields,
    )
    return plots.figure(EcgPicture(title="", tracing=tracing))


def printed_mm(figure, kind):
    """The (x, y) of each line of a kind, in millimetres on the printed page."""
    lines = figure.findobj(lambda artist: artist.get_gid() == kind)
    pixels = [line.get_transform().transform(line.get_xydata()).T for line in lines]
    return [each / figure.dpi * MM_PER_INCH for each in pixels]


def words(figure):
    return [artist.get_text() for artist in figure.findobj(lambda each: hasattr(each, "get_text"))]


def square_wave(size, seconds=10, fs=100):
    """Up for one second, and down for the next."""
    return size * (np.arange(seconds * fs) // fs % 2 == 0)


@pytest.mark.parametrize(
    ("size", "unit", "height_mm", "pulse_mm", "scale"),
    [
        (1.5, "mV", 15, 10, "25 mm/s, 10 mm/mV"),
        (9, "mV", 45, 5, "25 mm/s, 5 mm/mV"),
        (400, "a.u.", 20, 10, "25 mm/s, 10 mm = 200 a.u."),
        (0.04, "mV", 20, 10, "25 mm/s, 10 mm = 0.02 mV"),
    ],
)
def test_the_paper_prints_at_the_scale_that_it_states(size, unit, height_mm, pulse_mm, scale):
    figure = paper_of(square_wave(size)[None], unit)
    [(x, y)] = printed_mm(figure, "lead")
    [(_, pulse)] = printed_mm(figure, "pulse")
    assert x[100] - x[0] == pytest.approx(25)
    assert np.ptp(y) == pytest.approx(height_mm)
    assert np.ptp(pulse) == pytest.approx(pulse_mm)
    assert any(text.startswith(scale) for text in words(figure))


def test_the_paper_keeps_up_with_a_fast_heart():
    [(x, _)] = printed_mm(paper_of(square_wave(1)[None], time_scale=8), "lead")
    assert x[100] - x[0] == pytest.approx(200)
    assert np.ptp(x) <= 250


@pytest.mark.parametrize(
    ("n_leads", "seconds", "n_lines"), [(12, 10, 13), (12, 6, 12), (12, 1, 12), (5, 10, 5)]
)
def test_leads_do_not_overlap(n_leads, seconds, n_lines):
    random = np.random.default_rng(0)
    leads = random.uniform(-1, 1, (n_leads, 100 * seconds)) * random.uniform(0.1, 3, (n_leads, 1))
    lines = printed_mm(paper_of(leads), "lead")
    assert len(lines) == n_lines
    for (x, y), (other_x, other_y) in itertools.combinations(lines, 2):
        side_by_side = x.max() < other_x.min() or other_x.max() < x.min()
        assert side_by_side or y.min() > other_y.max() or other_y.min() > y.max()


def test_each_of_twelve_leads_shows_its_own_quarter_and_a_faulty_one_the_whole():
    leads = np.zeros((12, 1000))
    leads[make.LEADS.index("V2"), 600] = 1  # V2 stands in the third column, from 5 to 7.5 s
    figure = paper_of(leads, lead_flags={"V2": "clipped"})
    lines = printed_mm(figure, "lead")
    start_mm = min(x[0] for x, _ in lines)
    spikes_mm = [x[y.argmax()] - start_mm for x, y in lines if np.ptp(y) > 0]
    assert spikes_mm == pytest.approx([150, 150])
    assert "V2  (clipped)" in words(figure)


def test_a_short_record_has_its_summary_in_print_and_its_marks_on_the_waves():
    truth = make.sinus(10)
    picture, summary = analysed(make.render(truth, 10, 500), 500, start=0.2)
    assert picture.trends is None
    assert picture.tracing.start_s == pytest.approx(0.2)
    qrs_onset_s = picture.beat.marks[1, 0]
    assert min(abs(beat.onset - qrs_onset_s) for beat in truth) < 0.02
    fit = picture.beat.fit
    assert 0 < fit.times[fit.samples.argmax()] - qrs_onset_s < truth[0].qrs
    assert fit.names == tuple("PQRST")

    texts = words(plots.figure(pickle.loads(pickle.dumps(picture))))
    for column in "pr_ms", "qrs_ms", "qt_ms":
        assert f"{round(summary[column])} ms" in texts
    assert any(f" / {round(summary['qrs_axis_deg'])} / " in text for text in texts)


def test_the_median_beat_has_a_picture():
    picture, _ = analysed(make.render(make.sinus(70), 70, 250), 250, beats="median")
    assert picture.gallery is None
    assert any(text.startswith("The median beat") for text in words(plots.figure(picture)))


def test_a_long_record_counts_each_morphology_over_all_its_chunks():
    seconds, fs = 700, 125
    beats = make.sinus(seconds - 1, 60)[1:]
    wide = {"pr": None, "qrs": 0.15, "qt": 0.44, "shape": make.VENTRICULAR, "t_sign": -1}
    odd = range(10, len(beats) - 10, 20)
    for index in odd:
        beats[index] = make.Beat(beats[index].onset - 0.35, **wide)
    picture, summary = analysed(make.render(beats, seconds, fs)[:2], fs)

    gallery = picture.gallery
    usual, ectopic, *others = gallery.templates
    assert (usual.count, ectopic.count) == pytest.approx((len(beats) - len(odd), len(odd)), abs=2)
    n_others = sum(each.count for each in others) + gallery.n_rare + gallery.n_unclear
    assert usual.count + ectopic.count + n_others == summary["n_beats"]
    assert usual.leads[1].max() > 1 > -1 > ectopic.leads[1].min()
    assert picture.trends.edges_s.tolist() == [0, 300, 600, seconds]
    assert picture.trends.columns["heart_rate_bpm"] == pytest.approx(60, abs=1)
    assert f"{usual.count:,}" in words(plots.figure(picture))

    at_ten = replace(picture.trends, clock_s=10 * 3600 - 60)
    axes = plots.figure(EcgPicture(title="", trends=at_ten)).axes[-1]
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert ticks["10:00"] == 60


def test_the_enlarged_beat_of_a_long_record_has_the_commonest_shape():
    beats = [make.Beat(onset) for onset in range(1, 100)]
    beats += [make.Beat(onset, qrs=0.14, shape=make.BUNDLE_BLOCK) for onset in range(100, 400)]
    picture, _ = analysed(make.render(beats, 400, 125)[[1, 6]], 125)
    assert picture.tracing.start_s < 100 < picture.beat.marks[1, 0]


@pytest.fixture(scope="module")
def holter(tmp_path_factory):
    """A beat at each second but for a pause from 40 to 45 s, and a gap from 100.7 to 130.7 s."""
    beats = [make.Beat(onset) for onset in [*range(1, 41), *range(45, 150)]]
    x = make.render(beats, 150, 250)
    x[:, round(100.7 * 250) : round(130.7 * 250)] = np.nan
    path = make.write_wfdb(tmp_path_factory.mktemp("holter") / "day", x, 250)
    with pytest.warns(mobiwave.MobiwaveWarning):
        return mobiwave.ecg_waves(path, channels="I,II,V1,V5"), x


def test_a_long_record_shows_its_episodes_in_time_as_strips_and_in_print(holter):
    figure = holter[0].plot()
    timeline = figure.axes[0]
    bars = {each.get_label(): each.get_paths()[0].get_extents() for each in timeline.collections}
    assert bars["pause"].intervalx == pytest.approx([40, 45], abs=0.1)
    assert bars["unreadable"].intervalx == pytest.approx([100.7, 130.7], abs=0.5)
    texts = words(figure)
    assert {"30 s (20%)", "1 (5 s)", "The only pause: 5 s (0:40 into the record)"} <= set(texts)
    gap, pause = figure.findobj(lambda artist: artist.get_gid() == "episode")
    assert (gap.get_width(), pause.get_width()) == pytest.approx((7.5 * 25, 5 * 25), abs=1)


def test_a_chosen_time_and_leads_are_the_records_own_samples(holter, here):
    result, x = holter
    figure = pickle.loads(pickle.dumps(result)).plot(start="1:00", stop=75, leads=["v5", "II"])
    lines = printed_mm(figure, "lead")
    expected = [
        x[lead, first:stop] for first, stop in [(15000, 17500), (17500, 18750)] for lead in (10, 1)
    ]
    for (_, heights_mm), samples in zip(lines, expected, strict=True):
        assert np.ptp(heights_mm - 10 * samples) < 0.02
    assert words(figure).count("·") == 15


def test_a_short_record_is_plotted_in_part_without_its_files(here):
    path = make.write_wfdb("short", make.render(make.sinus(10), 10, 250), 250)
    result = mobiwave.ecg_waves(path)
    path.with_suffix(".dat").unlink()
    [(x_mm, _)] = printed_mm(result.plot(start=2, stop=6, leads="II"), "lead")
    assert np.ptp(x_mm) == pytest.approx(4 * 25, abs=0.2)


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"start": 200}, "has the signal from 0 to 150 s"),
        ({"start": 20, "stop": 10}, "nothing to plot"),
        ({"start": 0, "stop": 150}, "at most 120 s"),
        ({"start": "soon"}, "is not a time"),
        ({"leads": ["V2"]}, "some of I, II, V1, V5"),
    ],
)
def test_a_time_or_a_lead_that_cannot_be_plotted_is_refused(holter, choice, cause):
    with pytest.raises(SettingsError, match=cause):
        holter[0].plot(**choice)


def test_a_record_that_has_changed_is_not_plotted_with_the_old_marks(here):
    x = make.render(make.sinus(15), 15, 125)[:1]
    result = mobiwave.ecg_waves(make.write_wfdb("changing", x, 125))
    make.write_wfdb("changing", -x, 125)
    with pytest.raises(InputError, match="has changed"):
        result.plot(start=3)


def test_the_sample_of_rates_is_bounded_and_shows_both_halves_of_a_bigeminy():
    sample = trends.RateSample()
    rr_s = np.tile([0.5, 1.0], 10_000)
    for part in range(10):
        sample.add(15_000 * part + np.cumsum(rr_s), rr_s)
    assert len(sample.times_s) == trends.MOST_BEATS
    assert np.mean(sample.rates_bpm == 120) == pytest.approx(0.5, abs=0.02)
    assert np.mean(sample.times_s < 75_000) == pytest.approx(0.5, abs=0.02)


def test_gathering_imports_no_matplotlib():
    code = "import sys, mobiwave.pipeline.steps; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(SettingsError, match=r"the extra \[plot\]"):
        plots.figure(EcgPicture(title=""))
