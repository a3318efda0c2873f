"""Find a sampling rate in a line of text: `Sample Rate = 250 Hz`, or `2 msec/sample`."""

import re
from typing import NamedTuple

from mobiwave.io.records.text.column import SECONDS_IN

_NUMBER = r"(?<![\w.])(?P<number>\d{1,12}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,2})?)"
_GLUE = r"""[\s"':=,;]{0,20}"""
_HERTZ = (
    r"hz|hert[sz]\w*|herc\w*|гц|герц\w*|ヘルツ|赫[兹茲]|헤르츠|sps|samples?(?:/| per )s(?:ec\w*)?"
)
_RATE_UNIT = rf"(?P<kilo>k)?(?P<hertz>{_HERTZ})(?![a-z])"
_TIME_UNIT = rf"(?P<unit>{'|'.join(SECONDS_IN)})\b"

_RATE_KEY = (
    r"sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|sampled at|fs|srate|sfreq|samples per second"
    r"|(?:abtast|mess)(?:rate|frequenz)|\w{1,20} d.échantillonnage"
    r"|\w{1,20} d[ei] (?:muestreo|campionamento|amostragem)|サンプ\w{1,9}|[采取][样樣]\w{1,3}"
)
_INTERVAL_KEY = r"(?:sampl(?:e|ing)[ _-]?)(?:interval|period)|interval|dt"
# A unit may stand in the key, as in `Sampling rate (kHz): 2`.
_KEY_UNIT = r"(?:[ _]?[(\[]?(?:in )?(?P<key_kilo>k)?hz[)\]]?)?"

_NAMED_RATE = re.compile(
    rf"(?<![a-z])(?:{_RATE_KEY}){_KEY_UNIT}{_GLUE}{_NUMBER}"
    rf"(?:{_GLUE}{_RATE_UNIT}|(?= ?(?:$|[\t\"',;)}}#]| \w+ ?[=:])))"
)
_NAMED_INTERVAL = re.compile(rf"^(?:{_INTERVAL_KEY}){_GLUE}{_NUMBER}{_GLUE}{_TIME_UNIT}")
_TIME_PER_SAMPLE = re.compile(rf"{_NUMBER} ?{_TIME_UNIT}(?:/| per )sample")
_ANY_FREQUENCY = re.compile(rf"^[^\d,;:=\t]{{1,60}}[,;:=\t]{_GLUE}{_NUMBER} ?{_RATE_UNIT}\W*$")
_OTHER_FREQUENCY = re.compile(
    r"filt|pass|cut|notch|band|mains|line|netz|power|stim|heart|puls|resp|tone|[hl]pf?\b|high|low"
)
_LEAST_LIKELY_RATE_HZ = 100  # under an unknown key, less is more likely the mains or a filter


class StatedRate(NamedTuple):
    """A rate that a line gives."""

    hz: float
    is_sure: bool
    """False if only its unit suggests that the number is the sampling rate."""
    opens_line: bool
    """Whether the line is about the rate, and does not just mention it."""


def find_rate(line: str, decimal: str) -> StatedRate | None:
    """Return the rate in a line that has no comment sign, given the table's decimal mark."""
    line = line.lower()
    is_sure = True
    if match := _NAMED_INTERVAL.search(line) or _TIME_PER_SAMPLE.search(line):
        interval_s = float(match["number"].replace(",", ".")) * SECONDS_IN[match["unit"]]
        hz = 1 / interval_s if interval_s else 0.0
    elif match := _NAMED_RATE.search(line):
        hz = _hertz(match["number"], decimal, is_kilo=bool(match["kilo"] or match["key_kilo"]))
    elif (match := _ANY_FREQUENCY.search(line)) and not _OTHER_FREQUENCY.search(line):
        hz = _hertz(match["number"], decimal, is_kilo=bool(match["kilo"]))
        is_sure = False
        if hz < _LEAST_LIKELY_RATE_HZ:
            return None
    else:
        return None
    return StatedRate(float(f"{hz:.12g}"), is_sure, opens_line=match.start() == 0) if hz else None


def _hertz(number: str, decimal: str, is_kilo: bool) -> float:
    """`1,000 Hz` is a thousand, unless commas are decimal marks. `512,844 Hz` never is."""
    if is_kilo:
        return 1000 * float(number.replace(",", "."))
    thousands = "." if decimal == "," else ","
    if re.fullmatch(rf"[1-9]\d?[{thousands}]\d{{3}}", number):
        number = number.replace(thousands, "")
    return float(number.replace(",", "."))
