import pytest

from training import split


@pytest.mark.parametrize("name", ["100", "103", "221", "231"])
def test_a_recording_that_three_sets_share_is_on_one_side(name):
    sides = {
        split.is_set_aside("mitdb", name),
        split.is_set_aside("pwave", f"some/folder/{name}.hea"),
        split.is_set_aside("qtdb", f"sel{name}"),
    }
    assert len(sides) == 1


def test_the_split_never_changes(shared):
    aside = [path.name for path in split.records("mitdb", set_aside=True)]
    assert aside == ["100", "213", "221", "232"]
    counts = {"ludb": 23, "tele": 29, "cinc2014": 13, "chapman": 124, "ptbxl-more": 161}
    assert {name: len(split.records(name, set_aside=True)) for name in counts} == counts


def test_the_copies_of_a_ptbxl_record_are_on_one_side(shared):
    for number in range(5, 100, 5):
        sides = {
            split.is_set_aside("ptbxl", f"{number:05}_lr"),
            split.is_set_aside("ptbxl", f"{number:05}_hr"),
            split.is_set_aside("beats", f"ptbxl_{number:05}.csv"),
        }
        assert len(sides) == 1
