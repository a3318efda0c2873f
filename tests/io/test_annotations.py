import numpy as np
import pytest
import wfdb

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.annotations import given_beats, parse_beats
from mobiwave.io.records import open_source
from tests.io.record_files import annotation_bytes, assert_same, steps, write_edf, write_wfdb

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

BEATS = np.array([5, 25, 45])
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")


@pytest.fixture
def times(tmp_path):
    """The beats' times in a record of 6 s at 10 Hz, given the content of its annotation file."""

    def times(content, **options):
        (tmp_path / "rec.atr").write_bytes(content)
        return given_beats(open_source(write_wfdb(tmp_path, steps()), **options), "atr")

    return times


def test_what_wfdb_writes_is_read(tmp_path):
    rng = np.random.default_rng(1)
    samples = np.cumsum(rng.choice([1, 300, 1023, 1024, 70_000], 400))
    symbols = rng.choice([*BEAT_SYMBOLS, *'+~|"pt()![]x'], 400)
    extras = {name: rng.integers(0, 9, 400) for name in ("chan", "num", "subtype")}
    notes = rng.choice(["", "(N", "(AFIB"], 400).tolist()
    wfdb.wrann("r", "atr", samples, symbols, aux_note=notes, fs=360, write_dir=tmp_path, **extras)
    marks = parse_beats((tmp_path / "r.atr").read_bytes())
    assert marks.ticks.tolist() == samples[np.isin(symbols, BEAT_SYMBOLS)].tolist()
    assert marks.resolution_hz == 360


def test_real_files_agree_with_wfdb(shared):
    for pattern in ("mitdb/*.atr", "qtdb/*.q1c", "ludb/*.ii"):
        paths = sorted((shared / "data").glob(pattern))[:3]
        assert paths
        for path in paths:
            theirs = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
            want = np.unique(theirs.sample[np.isin(theirs.symbol, BEAT_SYMBOLS)])
            assert parse_beats(path.read_bytes()).ticks.tolist() == want.tolist()


@pytest.mark.parametrize(
    "notes",
    [
        ["## reviewed"],
        ["## reviewed", "## time resolution: 10"],
        ["## time resolution: 10", "## time resolution: 10"],
        ["## annotation type definitions", "no end"],
    ],
)
def test_any_note_may_stand_at_the_start(times, notes):
    assert_same(times(annotation_bytes(BEATS, notes)), BEATS / 10)


def test_a_file_may_give_a_code_another_meaning(times):
    notes = ["## annotation type definitions", "1 z a marker", "## end of definitions"]
    with pytest.raises(InputError, match="marks no beat"):
        times(annotation_bytes(BEATS, notes))


@pytest.mark.parametrize(("resolution", "ticks"), [(None, 1), (10, 1), (1000, 100), (12.5, 1)])
def test_marks_stay_on_their_samples_at_another_rate(times, resolution, ticks):
    notes = [f"## time resolution: {resolution}"] if resolution else []
    assert_same(times(annotation_bytes(BEATS * ticks, notes), fs=12.5) * 12.5, BEATS)


def test_times_count_from_the_start_of_the_range(times):
    assert_same(times(annotation_bytes(BEATS), start=2, stop=3), BEATS / 10 - 2)


def test_marks_outside_the_record_are_noted(times):
    with pytest.warns(MobiwaveWarning, match=r"rec\.atr: 3 of its 6 beats lie beyond the end"):
        assert_same(times(annotation_bytes([-3, *BEATS, 60, 9000])), BEATS / 10)


def test_beats_as_sample_numbers(tmp_path):
    source = open_source(write_wfdb(tmp_path, steps()), start=1)
    with pytest.warns(MobiwaveWarning, match="1 of its 3 beats"):
        assert_same(given_beats(source, (5, 25, 60)), [-0.5, 1.5])


def test_the_marks_of_an_edf_file_count_samples_and_not_data_records(tmp_path):
    (tmp_path / "rec.edf.qrs").write_bytes(annotation_bytes(BEATS))
    assert_same(given_beats(open_source(write_edf(tmp_path, steps())), "qrs"), BEATS / 10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (annotation_bytes(BEATS)[:-2], "truncated"),
        (annotation_bytes(BEATS, ["a long note"])[:8] + bytes(2), "truncated"),
        (annotation_bytes(BEATS) * 2, "damaged at byte 6"),
        (annotation_bytes([]), "marks no beat"),
        (annotation_bytes(BEATS, ["## time resolution: 1e99"]), "not usable"),
    ],
)
def test_a_faulty_file_is_refused(times, content, message):
    with pytest.raises(InputError, match=rf"rec\.atr: .*{message}"):
        times(content)
