"""A column of numbers, and what its name says about its unit."""

import re
from typing import NamedTuple

from mobiwave.io.leads import ARBITRARY, volt_exponent
from mobiwave.io.records.stored import Array
from mobiwave.io.text import narrowed

DAY_S = 86_400.0
_SPELLINGS_OF_TIME_UNITS = {
    1e-9: "ns nsec nanosec nanoseconds",
    1e-6: "us µs μs usec micros microsec microseconds",
    1e-3: "ms msec millis millisec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours zt",  # zeitgeber time is in hours
    DAY_S: "d day days",
    7 * DAY_S: "week weeks",
}
SECONDS_IN = {
    spelling: seconds
    for seconds, spellings in _SPELLINGS_OF_TIME_UNITS.items()
    for spelling in spellings.split()
}
OTHER_UNIT = re.compile(r"a\.?u\.?|nu|adu|counts|mmhg|k?pa|bpm|%|g|°c|ohms?|hz|m?s|l/min")

_UNIT_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]+)[)\]]$")
_UNIT_AT_THE_END = re.compile(r"(?: in |, ?|[ _/])([^\W_]+)$")


class Column(NamedTuple):
    """A column of numbers, with NaN where one is missing."""

    name: str
    values: Array
    is_clock: bool = False
    """Whether the cells were dates or times: then the values are seconds, since 1970 if dated."""
    unit: str = ""
    """The unit, if the table gives it apart from the name."""
    is_declared: bool | None = None
    """Whether the file counts it among its channels, if it says which those are."""

    def label_and_unit(self) -> tuple[str, str]:
        """Split `II (mV)`, `II [mV]`, `II/mV` or `II_mV`. A name without a unit has `a.u.`."""
        name = narrowed(self.name)
        if self.unit:
            return name, narrowed(self.unit)
        if match := _UNIT_IN_BRACKETS.search(name):
            unit = match[1].strip()
            if volt_exponent(unit) is not None or OTHER_UNIT.fullmatch(unit.lower()):
                return name[: match.start()].rstrip(" _"), unit
        # From here on the unit needs a prefix: a bare V may be a lead, as in `ECG V`.
        elif (match := _UNIT_AT_THE_END.search(name)) and volt_exponent(match[1]):
            return name[: match.start()].rstrip(" _"), match[1]
        return name, name if volt_exponent(name) else ARBITRARY

    def words(self) -> str:
        """Return the name in lower case and without any unit of time: `time` for `Time_ms`."""
        words = self._all_words()
        if words and words[-1] in SECONDS_IN:
            del words[-1]
        return " ".join(words).removesuffix(" in")

    def time_unit_s(self) -> float | None:
        """Return the seconds in the column's unit, if the table says that it is one of time."""
        if self.is_clock:
            return 1.0
        last_word = self.unit.lower() or "".join(self._all_words()[-1:])
        return SECONDS_IN.get(last_word)

    def _all_words(self) -> list[str]:
        return re.findall(r"[^\s_/,()\[\]]+", narrowed(self.name).lower())
