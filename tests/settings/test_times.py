import pytest

from mobiwave import SettingsError
from mobiwave.settings import configure, parsers


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("1e3", 1000),
        (".5", 0.5),
        ("5.", 5),
        ("10:00", 600),
        ("90:30.5", 5430.5),
        ("1:30:00", 5400),
        ("-0:30", -30),
        ("90min", 5400),
        ("1.5 H", 5400),
        ("24h", 86_400),
        ("2d", 172_800),
        ("−200ms", -0.2),
    ],
)
def test_a_time_is_read_in_seconds(text, seconds):
    assert parsers.seconds(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["5m", "1:60", "1:60:00", "1:2", "h", "1,5h", "1:00h", "nan"])
def test_an_unclear_time_is_refused(text):
    with pytest.raises(SettingsError, match="expected seconds"):
        parsers.seconds(text)


@pytest.mark.parametrize(
    "name", ["start", "stop", "window", "period", "origin", "trend_window", "timeout"]
)
def test_every_time_takes_a_unit(name):
    assert getattr(configure.load(None, {name: "2min"}), name) == 120


def test_an_origin_may_be_a_date():
    assert configure.load(None, {"origin": "2024-03-01 08:00"}).origin == "2024-03-01T08:00:00"


def test_an_epoch_and_a_band_are_pairs():
    settings = configure.load(None, {"epoch": "-200ms:0.8", "band": ":40"})
    assert (settings.epoch, settings.band) == ((-0.2, 0.8), (None, 40))
