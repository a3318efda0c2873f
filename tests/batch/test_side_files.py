"""`--resume` notices a file that is added beside a record, and one that is taken away."""

from pathlib import Path

import polars as pl
import pytest

from tests.io.record_files import steps, write_edf

RESUME = "fit-afd sub-1_eeg.edf -k 1 --events go --epoch=0:1 --out-dir out --resume"


def n_rows():
    return len(pl.read_csv("out/coefficients.csv"))


@pytest.mark.parametrize(
    ("name", "content", "share_of_rows"),
    [
        ("sub-1_events.tsv", "onset\tduration\ttrial_type\n3.2\t0.2\tBAD_move\n", 1 / 2),
        ("sub-1_channels.tsv", "name\tstatus\nII\tbad\n", 2 / 3),
    ],
    ids=["events", "channels"],
)
def test_a_bids_table_that_was_absent(command, here, name, content, share_of_rows):
    notes = {0: b"+1\x14go\x14\0+3\x14go\x14\0"}
    write_edf(here, steps(3, 300), "sub-1_eeg.edf", stamps=range(6), notes=notes)
    command(RESUME)
    all_rows = n_rows()
    assert "1 unchanged" in command(RESUME)
    Path(name).write_text(content)
    command(RESUME)
    assert n_rows() == all_rows * share_of_rows
    Path(name).unlink()
    command(RESUME)
    assert n_rows() == all_rows
