"""Every column of every ECG table, against a known truth. `truth.py` says how to add one."""

import pytest

from mobiwave.io.tables import schema
from tests.columns import mobius_heart, pulse_heart  # noqa: F401  (they register their truths)
from tests.columns.truth import TRUTHS, Holds, Near

pytestmark = pytest.mark.filterwarnings("ignore::mobiwave.MobiwaveWarning")


@pytest.mark.parametrize("table", schema.TABLES["ecg-waves"])
def test_every_column_has_a_known_truth(table):
    known = {truth.column for truth in TRUTHS if truth.table == table}
    assert set(schema.of("ecg-waves", table, with_intervals=True)) == known


@pytest.mark.parametrize(
    "truth", TRUTHS, ids=lambda truth: f"{truth.table}.{truth.column}-{truth.analysis.__name__}"
)
def test_a_column_has_its_true_value(truth):
    table = truth.analysis()[truth.table]
    column = table[truth.column]
    assert len(column)
    if isinstance(truth.value, Near | Holds):
        truth.value.check(column, table)
    elif isinstance(truth.value, str | int | None):
        assert column.to_list() == [truth.value] * len(column)
    else:
        assert column.to_list() == list(truth.value)
