"""The short view of a table on a terminal."""

import pytest

from mobiwave.cli.terminal import Preview


def view(table, csv, width=80):
    kinds = {"flags": str, "record": str}
    schema = {title: kinds.get(title, float) for title in csv.split("\n")[0].split(",")}
    preview = Preview(table, schema, whole=False)
    preview.write(csv.encode())
    return preview.view(width).columns


@pytest.mark.parametrize(("width", "shown"), [(30, ["rr_ms", "qt_ms", "flags"]), (9, ["rr_ms"])])
def test_flags_outlast_the_other_columns(width, shown):
    csv = "rr_ms,qt_ms,omega_T,flags\n800,400,0.2,swapped_arms\n"
    assert list(view("summary", csv, width)) == shown


def test_a_trend_shows_its_time_and_rate_before_its_counts():
    csv = "start_s,n_good_beats,n_paced_beats,heart_rate_bpm\n300,5,0,61.2\n"
    assert view("trend", csv, 30) == {"start_s": ["300.000"], "heart_rate_bpm": ["61"]}


def test_the_numbers_of_a_column_share_one_form():
    columns = view("leads", "st_60,A\n0.111,2.5e-6\n-0.0002304,\n0,1e-7\n")
    assert columns == {"st_60": ["0.111", "0.000", "0.000"], "A": ["2.5e-06", "", "1e-07"]}


def test_a_summary_shows_its_measurements_and_flags_before_its_parameters():
    csv = "qt_ms,alpha_P,A_R_II,qrs_axis_deg,flags\n400,4.7,0.6,45,no_p\n"
    assert list(view("summary", csv)) == ["qt_ms", "qrs_axis_deg", "flags", "alpha_P", "A_R_II"]
    assert list(view("summary", csv, 30)) == ["qt_ms", "qrs_axis_deg", "flags"]
