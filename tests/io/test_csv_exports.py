"""Synthetic signals in the layouts that watches, straps and amplifiers export."""

import gzip
import json
from datetime import datetime, timedelta

import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source

pytestmark = pytest.mark.filterwarnings("ignore::mobiwave.errors.MobiwaveWarning")

N = 600
ROW = np.arange(N)
X = np.round(300 * np.sin(ROW / 9) + 40 * np.sin(ROW * 1.3), 3)
Y = np.round(2 * np.cos(ROW / 40), 3)
START = datetime(2024, 3, 5, 9, 30)


@pytest.fixture
def source(tmp_path):
    def source(content, name="x.txt", **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / name).write_bytes(data)
        return open_source(tmp_path / name, **options)

    return source


def rows(*columns, separator=","):
    full = [column if np.ndim(column) else [column] * N for column in columns]
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*full, strict=True))


def assert_holds(source, fs, channels, units, signals):
    assert (source.fs, source.channels, source.units) == (fs, channels, units)
    np.testing.assert_allclose(source.load().signals, signals, atol=1e-9)


@pytest.mark.parametrize(
    ("statements", "decimal", "fs"),
    [
        ("Sample Rate,512.844 hertz\n\nLead,Lead I\nUnit,µV", ".", 512.844),
        ('Messrate,"512,625 Hertz"\n\n\nAbleitung,Ableitung I\nEinheit,µV', ",", 512.625),
        ("Fréquence d’échantillonnage;512\xa0hertz\nDérivation;Dérivation I\nUnité;µV", ",", 512),
        ("サンプルレート,512ヘルツ\n\nリード,リードI\n単位,µV", ".", 512),
        ("Näytetaajuus,512 hertsiä\n\nKytkentä,Kytkentä I\nYksikkö,µV", ",", 512),
    ],
)
def test_a_watch_in_any_language(source, statements, decimal, fs):
    head = 'Name,Pat Example III\nBorn,"Jan 2, 1970"\nDate,2024-03-05 09:30:00 +0100\n'
    watch = source(f"{head}{statements}\n\n" + rows(X).replace(".", decimal))
    assert_holds(watch, fs, ("I",), ("mV",), [X / 1000])
    assert watch.start_time == START


def test_below_one_stated_lead_a_comma_is_a_decimal_mark(source):
    watch = source("Sample Rate,500 hertz\nLead,Lead I\nUnit,mV\n\n3,5\n2,25\n")
    assert_holds(watch, 500, ("I",), ("mV",), [[3.5, 2.25]])


@pytest.mark.parametrize(
    "head",
    [
        "Sample Rate,512 hertz\nName,Pat Example\n",
        "Fs: 512\nPatient:\n  name: Pat Example\n",
        "Name,Pat Example\nDate of Birth,1970-01-02\nSample Rate,512 hertz\nName,Pat Example\n\n",
    ],
)
def test_a_patients_name_is_no_label(source, head):
    assert source(head + rows(X)).channels == ("ch0",)


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("# fs = 360", 360),
        ("% Sampling frequency (Hz): 1,000", 1000),
        ("Sample Rate:\t2 kHz", 2000),
        ("# ECG sampled at 257.5 Hz", 257.5),
        ("Sampling interval,4 ms", 250),
        ("0.5 msec/sample", 2000),
        ("sampling_rate,128", 128),
        ("Heart rate: 120", None),
        ("Low-pass: 150 Hz", None),
        ("Mains,50 Hz", None),
        ("# fs = 360\n# fs = 500", None),
    ],
)
def test_a_rate_is_taken_only_from_a_line_that_states_it(source, line, fs):
    table = source(f"{line}\nI,II\n" + rows(X, Y))
    assert_holds(table, fs, ("I", "II"), ("a.u.", "a.u."), [X, Y])


def test_a_doubtful_rate_is_announced_and_fs_settles_it(source):
    content = "Takt: 300 Hz\nI\n" + rows(X)
    with pytest.warns(MobiwaveWarning, match="300 Hz on line 1 is taken for the sampling rate"):
        assert source(content).fs == 300
    assert source(content, fs=250).fs == 250


def laboratory(day=45356.5, interval=0.002, with_time=True):
    head = f"Interval=\t{interval} s\nExcelDateTime=\t{day:.16e}\t05/03/2024 12:00:00\n"
    head += "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tECG\tFlow\n"
    head += "Range=\t2.000 mV\t10.000 V\nUnitName=\t*\tl/s\nTopValue=\t*\t5.4\n"
    time = [[f"{i * interval:g}" for i in ROW]] if with_time else []
    lines = rows(*time, X / 1000, Y, separator="\t").splitlines()
    lines[0] += "\t#* start"
    lines[300] += "\t#2 stand up, slowly"
    return head + "\n".join(lines) + "\n"


@pytest.mark.parametrize("with_time", [True, False])
@pytest.mark.parametrize("decimal", [".", ","])
def test_names_and_units_in_keyed_rows_and_comments_beside_the_data(source, with_time, decimal):
    table = source(laboratory(with_time=with_time).replace(".", decimal))
    assert_holds(table, 500, ("ECG", "Flow"), ("mV", "l/s"), [X / 1000, Y])


def test_a_recording_that_restarts_has_a_gap(source):
    table = source(laboratory() + laboratory(day=45356.5 + 2 / 86400), channels="ECG")
    assert_holds(table, 500, ("ECG",), ("mV",), [np.r_[X, np.full(400, np.nan), X] / 1000])
    with pytest.raises(InputError, match="part 2 has other channels, another rate"):
        source(laboratory() + laboratory(day=45357, interval=0.004))


@pytest.mark.parametrize(
    ("header", "time", "separator"),
    [
        (f"min\tCH1\tCH2\t\n\t{N}\t{N}\t", [[f"{i / 30000:g}" for i in ROW]], "\t"),
        (f"milliSec,CH1,CH2,\n,{N} samples,{N} samples,", [2 * ROW], ","),
        (f"CH1\tCH2\t\n{N}\t{N}\t", [], "\t"),
        ("", [], "\t"),
    ],
)
def test_a_list_of_channels_above_and_sample_counts_below_the_header(
    source, header, time, separator
):
    head = "a.acq\n2 msec/sample\n2 channels\nECG (.5 - 35 Hz)\nmV\nClench\nkg\n"
    table = source(f"{head}{header}\n" + rows(*time, X / 1000, Y, "", separator=separator))
    assert_holds(table, 500, ("ECG (.5 - 35 Hz)", "Clench"), ("mV", "kg"), [X / 1000, Y])


def test_a_json_comment_names_the_columns_and_their_sensors(source):
    device = {"sensor": ["ECG", "XYZ"], "column": ["nSeq", "I1", "O1", "A1", "A2"]}
    device |= {"sampling rate": 100, "date": "2024-3-5", "time": "9:30:0.0", "special": [{}, {}]}
    head = f"# A format\n# {json.dumps({'00:00': device})}\n# EndOfHeader\n"
    content = head + rows(ROW % 16, ROW // 50 % 2, 0, X, Y, "", separator="\t")
    table = source(content, prefer=("ecg",))
    assert_holds(table, 100, ("ECG A1",), ("a.u.",), [X])
    assert table.start_time == START
    assert source(content, channels="A1,I1").channels == ("ECG A1", "I1")


def test_front_matter(source):
    channels = "".join(f"  - type: ecg\n    name: {n}\n    unit: uV\n" for n in ("I", "V5"))
    table = source(f"---\nFs: 500\nChannels:\n{channels}---\n\n" + rows(X, Y, separator=" "))
    assert_holds(table, 500, ("I", "V5"), ("mV", "mV"), [X / 1000, Y / 1000])


def test_a_row_of_units_with_a_formatted_clock(source):
    clock = [f"{START + timedelta(milliseconds=2 * int(i)):%Y/%m/%d %H:%M:%S.%f}" for i in ROW]
    head = '"sep=\t"\nS_Timestamp_CAL\tS_Accel_X\tS_Mag_X\tS_ECG_Status1\tS_ECG_LL-RA\t\n'
    head += "yyyy/mm/dd hh:mm:ss.000\tm/(s^2)\tlocal_flux\tno_units\tmV\t\n"
    table = source(head + rows(clock, Y, Y, 128.0, X / 1000, "", separator="\t"), prefer=("ecg",))
    assert_holds(table, 500, ("S_ECG_LL-RA",), ("mV",), [X / 1000])
    assert table.start_time == START


BURSTS_MS = 1557936053329 + np.ceil(np.ceil(4 * (ROW + 1) / 7.5) * 7.5).astype(int)
BURSTS_CLOCK = [f"12:00:{ms % 60000 / 1000:06.3f}" for ms in BURSTS_MS]
HELD = np.repeat(Y[::10], 10)


def test_an_amplifiers_unused_columns_are_left_out(source):
    head = "%Raw EXG Data\n%Number of channels = 3\n%Sample Rate = 250 Hz\n%Board = A$B\n"
    head += "Sample Index, EXG 0, EXG 1, EXG 2, Accel 0, Other, Other, Timestamp, Marker, Time\n"
    columns = ROW % 256 * 1.0, X, Y, -187500.02, HELD, 192.0, ROW * 7 % 256, BURSTS_MS, 0
    with pytest.warns(MobiwaveWarning, match="Sample Index, Accel 0, Other.*Marker: left out"):
        table = source(head + rows(*columns, BURSTS_CLOCK, separator=", "))
    labels = ("EXG 0", "EXG 1", "EXG 2")
    assert_holds(table, 250, labels, ("a.u.",) * 3, [X, Y, np.full(N, -187500.02)])


def test_the_same_without_names_or_a_count_of_channels(source):
    head = "%Raw\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
    head += "%Other Columns = EEG data in microvolts followed by Accel Data (in G)\n"
    columns = ROW % 256, X, Y, np.where(ROW % 10, 0, Y), BURSTS_CLOCK, BURSTS_MS
    table = source(head + rows(*columns, separator=", "))
    assert_holds(table, 250, ("ch1", "ch2"), ("uV", "uV"), [X, Y])


@pytest.mark.parametrize(
    "column",
    [ROW + 1, ROW % 16, 2 * ROW % 256, (ROW + 1) // 2 % 101, ROW % 2, 3 * (ROW == 77), ROW / 360],
    ids=["rows", "4 bits", "by two", "by packet", "bit", "marker", "clock"],
)
@pytest.mark.parametrize("is_first", [True, False])
def test_a_column_is_known_by_its_behaviour_and_read_only_on_request(source, column, is_first):
    content = "a,b\n" + rows(column, X) if is_first else "b,a\n" + rows(X, column)
    assert source(content).channels == ("b",)
    assert source(content, channels="a").load().signals.tolist() == [column.tolist()]
    assert source(content, channels=[int(is_first)]).channels == ("b",)


@pytest.mark.parametrize(
    ("header", "columns"),
    [("ramp", [ROW]), ("square", [ROW // 200]), ("I,II", [ROW, 0]), ("a,b", [np.rint(Y * 9), 0])],
)
def test_a_signal_is_not_taken_for_one(source, header, columns):
    assert source(f"{header}\n" + rows(*columns)).channels == tuple(header.split(","))


@pytest.mark.parametrize("cycle", [16, 256])
def test_a_counter_shows_lost_samples(source, cycle):
    is_kept = ~np.isin(ROW, [100, *range(250, 260)])
    lines = np.array(rows(ROW % cycle, X).splitlines(keepends=True))[is_kept]
    table = source("# fs = 250\n" + "".join(lines))
    assert_holds(table, 250, ("ch1",), ("a.u.",), [np.where(is_kept, X, np.nan)])


def test_a_logger_that_writes_short_rows_and_is_cut_off(source):
    lines = rows(ROW * 8, X).splitlines()
    lines[130] += ",61,984"
    with pytest.warns(MobiwaveWarning, match=f"truncated, so its last row, on line {N + 2}"):
        table = source("time_ms,ecg,hr,rr\n" + "\n".join(lines) + "\n48", channels="ecg")
    assert_holds(table, 125, ("ecg",), ("a.u.",), [X])


@pytest.mark.parametrize("encoding", ["utf-8", "cp932"])
@pytest.mark.parametrize("header", ["I （μV）,II （μV）", "Ⅰ［uV］,ＩＩ　【uV】"])
def test_full_width_signs_keep_the_lead_and_its_unit(source, header, encoding):
    table = source((f"time （ms）,{header}\n" + rows(2 * ROW, X, Y)).encode(encoding))
    assert_holds(table, 500, ("I", "II"), ("mV", "mV"), [X / 1000, Y / 1000])


def test_a_gzipped_signal(source):
    table = source(gzip.compress(laboratory().encode()), name="x.txt.gz", channels="ECG")
    assert_holds(table, 500, ("ECG",), ("mV",), [X / 1000])
    assert table.stem.endswith("x")


def test_names_that_only_resemble_a_unit_of_time_or_a_status(source):
    content = "biomarker,hr,d\n" + "".join(f"{i % 3},{60 + i},{i * i}\n" for i in range(5))
    assert source(content).channels == ("biomarker", "hr", "d")


@pytest.mark.parametrize("added", [ROW, ROW / 512, (ROW % 400 == 0) * 1])
@pytest.mark.parametrize("in_front", [[], [ROW], [ROW / 512]])
def test_a_column_added_to_an_export_does_not_take_the_name_of_its_lead(source, in_front, added):
    head = "Sample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n"
    watch = source(head + rows(*in_front, X, added), prefer=("ecg",))
    assert_holds(watch, 512, ("I",), ("mV",), [X / 1000])


def test_nor_does_it_shift_a_list_of_names(source):
    head = "Interval=\t0.002 s\nChannelTitle=\tECG\tResp\nRange=\t2 mV\t10 V\n"
    chart = source(head + rows(ROW / 500, X / 1000, Y, -Y, separator="\t"), channels="ECG,Resp")
    assert_holds(chart, 500, ("ECG", "Resp"), ("mV", "V"), [X / 1000, Y])


@pytest.mark.parametrize("day", ["3/5/2024", "3/25/2024"])
def test_a_column_with_one_date_does_not_hide_the_gaps_in_the_times(source, day):
    head = "Interval=\t0.002 s\nChannelTitle=\tECG\nRange=\t2 mV\n"
    times_s = (ROW + 5 * (ROW >= 300)) / 500
    chart = source(head + rows(times_s, day, X / 1000, separator="\t"))
    assert_holds(chart, 500, ("ECG",), ("mV",), [np.insert(X / 1000, 300, [np.nan] * 5)])
