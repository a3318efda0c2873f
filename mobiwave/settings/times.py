"""Times as people write them: `90`, `1.5min`, `24h`, `10:00` and `1:30:00`."""

import re

from mobiwave.errors import SettingsError

_UNIT_S = {
    "ms": 0.001,
    **dict.fromkeys(("", "s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
}
_NUMBER_AND_UNIT = re.compile(r"(?P<number>.*?[\d.]) ?(?P<unit>[a-z]*)")
_CLOCK = re.compile(
    r"(?P<minus>-)?((?P<hours>\d{1,9}):(?=[0-5]\d:))?"
    r"(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d(\.\d*)?)"
)


def seconds(text: str) -> float:
    """A bare number is seconds. `10:00` is ten minutes, as it is to WFDB's programs."""
    plain = text.strip().lower().replace("−", "-")
    if clock := _CLOCK.fullmatch(plain):
        minutes = 60 * int(clock["hours"] or 0) + int(clock["minutes"])
        total = 60 * minutes + float(clock["seconds"])
        return -total if clock["minus"] else total
    amount = _NUMBER_AND_UNIT.fullmatch(plain)
    try:
        if amount:
            return float(amount["number"]) * _UNIT_S[amount["unit"]]
    except (KeyError, ValueError):
        pass
    raise SettingsError("expected seconds, or a time such as 10:00, 1:30:00, 90min or 24h")
