"""Read the lines above a table: its sampling rate, start time, channel names and units.

Nothing else is taken from them. They may hold a patient's name, so no message quotes them.
"""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple

from mobiwave.errors import warn
from mobiwave.io import text
from mobiwave.io.leads import volt_exponent
from mobiwave.io.records.text.columns import SECONDS_IN

_MAX_LINES = 1000
_MAX_LINE_LENGTH = 20_000
_EXCEL_DAY_0 = datetime(1899, 12, 30)

_NUMBER_OR_TIME = re.compile(r"""["'(\[]*[-+−]?\.?\d[-+\d.:/eET]*Z?["')\]]*""")
_ONE_NUMBER = re.compile(r"[-+−]?\d+([.,]\d+)?([eE][-+]?\d+)?|(?i:nan)")
_KEY_AND_VALUE = re.compile(r'"?(?P<key>[^,;:=\t"]{1,60})"?(?P<sign>[,;:=\t])(?P<value>.*)')
_NAMES_KEY = re.compile(r"(channel|signal|column)[ _]?(title|name|label)s?|columns|labels")
_UNITS_KEY = re.compile(
    r"units?|unit ?names?|einheit|unit[éà]|unidade?|eenheid|enhe[td]|[単单單]位"
)
_COUNT_KEY = re.compile(r"(number of |num |n_?)?channels|channel count")
_LIMB_OR_CHEST_LEAD = re.compile(r"(?<![A-Za-z])(I{1,3}|aV[RLF]|V[1-6])(?![A-Za-z\d])")
_UNIT_IN_PROSE = re.compile(r"\b(?:data|values|samples) (?:are |is )?in (\w+)")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?")
_OTHER_DATE_KEY = re.compile(r"birth|geburt|creat|export|modif|saved|\bend|stop")

_NUMBER = r"(?<![\w.])(?P<number>\d{1,12}(?:[.,]\d{1,20})?(?:e[-+]?\d{1,2})?)"
_FILLER = r"""[\s"':=,;]{0,20}"""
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
    rf"(?<![a-z])(?:{_RATE_KEY}){_KEY_UNIT}{_FILLER}{_NUMBER}"
    rf"(?:{_FILLER}{_RATE_UNIT}|(?= ?(?:$|[\t\"',;)}}#]| \w+ ?[=:])))"
)
_NAMED_INTERVAL = re.compile(rf"^(?:{_INTERVAL_KEY}){_FILLER}{_NUMBER}{_FILLER}{_TIME_UNIT}")
_TIME_PER_SAMPLE = re.compile(rf"{_NUMBER} ?{_TIME_UNIT}(?:/| per )sample")
_ANY_FREQUENCY = re.compile(rf"^[^\d,;:=\t]{{1,60}}[,;:=\t]{_FILLER}{_NUMBER} ?{_RATE_UNIT}\W*$")
_OTHER_FREQUENCY = re.compile(
    r"filt|pass|cut|notch|band|mains|line|netz|power|stim|heart|puls|resp|tone|[hl]pf?\b|high|low"
)
_MIN_UNNAMED_RATE_HZ = 100  # under an unknown key, less is more likely the mains or a filter


@dataclass
class Preamble:
    """The facts that a file states. Lists describe neighbouring columns of the table."""

    rate_hz: float | None = None
    start_time: datetime | None = None
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    """One for each name, or one for all channels."""
    n_channels: int | None = None
    """If it is stated, that many of the first signals are channels, and the rest are not."""
    declared: list[bool] = field(default_factory=list)
    """Which of the names are those of channels, if that is stated."""
    lists_channels: bool = False
    """Whether a count of channels is followed by a line for each name and for each unit."""
    is_one_column: bool = False
    """Whether one lead is stated above lines such as `12,5`, which are then not two numbers."""


class _StatedRate(NamedTuple):
    """A rate that a line gives."""

    hz: float
    is_sure: bool
    """False if only its unit suggests that the number is the sampling rate."""
    opens_line: bool
    """Whether the line is about the rate, and does not just mention it."""


def split_preamble(content: str) -> tuple[Preamble, str]:
    """Return the stated facts, and the text with the lines that state them left blank."""
    lines, data_lines = _lines_above_the_numbers(content)
    reader = _PreambleParser(lines, data_lines)
    preamble = reader.read()
    if not reader.used:
        return preamble, content
    kept = ["\n" if at in reader.used else line for at, line in enumerate(lines)]
    return preamble, "".join(kept) + content[sum(map(len, lines)) :]


def _lines_above_the_numbers(content: str) -> tuple[list[str], list[str]]:
    """Split the top of a text before the first two consecutive lines that hold numbers."""
    lines = list(islice(text.iter_lines(content), _MAX_LINES))
    filled = [at for at, line in enumerate(lines) if line.strip()]
    for at, following in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
        if _holds_numbers(lines[at]) and _holds_numbers(lines[following]):
            return lines[:at], lines[at:]
    return [], []


def _holds_numbers(line: str) -> bool:
    """Return whether a line starts with a number or a time, unlike `2 channels` or `- II`."""
    if re.match(r"[\d.,]+ [^\W\d]{2}|\s*[-!] +[^\W\d]", line):
        return False
    words = re.findall(r"[^\s,;|]+", line[:_MAX_LINE_LENGTH])
    is_number = [bool(_NUMBER_OR_TIME.fullmatch(w)) or text.is_missing(w) for w in words]
    return bool(words) and is_number[0] and 2 * sum(is_number) >= len(words)


class _PreambleParser:
    """Reads the lines above the numbers. `used` has the indices of those that are no header."""

    def __init__(self, lines: list[str], data_lines: list[str]) -> None:
        self.used: set[int] = set()
        self._lines = [text.narrowed(line[:_MAX_LINE_LENGTH].rstrip("\n")) for line in lines]
        numbers = "".join(data_lines)
        self._decimal = "," if "," in numbers and "." not in numbers else "."
        cells = [line.strip() for line in data_lines if line.strip()]
        self._may_be_one_column = all(map(_ONE_NUMBER.fullmatch, cells))
        self._is_one_column = self._may_be_one_column and any("," not in cell for cell in cells)
        self._facts = Preamble()
        self._rates: dict[int, _StatedRate] = {}
        self._range_units: list[str] = []

    def read(self) -> Preamble:
        declares_separator = bool(self._lines) and self._lines[0].lstrip('"').startswith("sep=")
        top = 1 if declares_separator else 0
        for at in range(top, len(self._lines)):
            is_comment = self._lines[at].lstrip('"').startswith(("#", "%"))
            last = self._read_statement(at)
            if last is not None and is_comment:
                self.used.add(at)  # a comment may stand anywhere, even below the header
            elif last is not None:
                self.used.update(range(top, last + 1))
        self._facts.rate_hz = _agreed_rate(self._rates)
        self._facts.units = _units_or_range_units(self._facts.units, self._range_units)
        return self._facts

    def _read_statement(self, at: int) -> int | None:
        """Note what a line states. Return the index of the statement's last line, if it is one."""
        line = self._lines[at].lstrip("#%\"' \t").rstrip()
        is_statement = False
        if rate := _find_rate(line, self._decimal):
            self._rates[at] = rate
            is_statement = rate.opens_line
        if (unit := _UNIT_IN_PROSE.search(line)) and _is_voltage(unit[1]):
            self._facts.units = [_short_unit(unit[1])]
            is_statement = True
        if count := re.fullmatch(r"(\d{1,4}) channels?[,;\t]*", line):
            return self._read_channel_list(at, int(count[1]))
        if line.startswith("{"):
            is_statement |= self._read_json(line)
        elif re.fullmatch(r"-{3,}", line):
            is_statement = bool(self.used)  # otherwise it may underline a header
        elif pair := _KEY_AND_VALUE.fullmatch(line):
            is_statement |= self._read_pair(at, pair["key"], pair["sign"], pair["value"])
        return at if is_statement else None

    def _read_pair(self, at: int, key: str, sign: str, value: str) -> bool:
        """Note what `key: value` or `key,value` states, and return whether it is a statement."""
        facts = self._facts
        is_nested = self._lines[at].startswith((" ", "-"))
        is_assignment = sign == "=" and (key.endswith(" ") or value[:1] in ("\t", ""))
        key = key.strip("- ").lower()
        values = _listed(value)
        if sign in ":=" and _NAMES_KEY.fullmatch(key):
            facts.names = values
        elif sign == ":" and is_nested and key in ("name", "label") and self._is_in_channels(at):
            facts.names += values[:1]
        elif sign == ":" and is_nested and _UNITS_KEY.fullmatch(key):
            facts.units += values[:1]
        elif self._states_units(at, key, sign, values):
            facts.units = values
        elif key == "range" and sign in ":=":
            self._range_units = [value.partition(" ")[2] for value in values]
        elif _COUNT_KEY.fullmatch(key) and re.fullmatch(r"\d{1,4}", " ".join(values)):
            facts.n_channels = int(values[0])
        elif lead := self._stated_lead(key, values):
            facts.names = [lead]
            facts.is_one_column = self._may_be_one_column
        elif moment := _stated_start(key, value):
            facts.start_time = facts.start_time or moment
        else:  # above one column, a pair among statements is no header
            return is_assignment or (
                self._is_one_column and bool(self.used) and not _is_voltage(value)
            )
        return True

    def _is_in_channels(self, at: int) -> bool:
        """Return whether an indented line belongs to a list of channels, and not to a patient."""
        parents = [line for line in self._lines[:at] if line[:1].isalpha()]
        return bool(parents) and parents[-1].lower().startswith(("channel", "signal", "column"))

    def _states_units(self, at: int, key: str, sign: str, values: list[str]) -> bool:
        """Accept `Unit,µV`, and `Yksikkö,µV` before a blank line, but not the header `time,mV`."""
        is_one_voltage = len(values) == 1 and _is_voltage(values[0])
        if _UNITS_KEY.fullmatch(key):
            return is_one_voltage or sign in ":="
        ends_paragraph = self._lines[at + 1 : at + 2] == [""] and self._lines[at - 1] != ""
        return is_one_voltage and ends_paragraph and bool(self._rates)

    def _stated_lead(self, key: str, values: list[str]) -> str | None:
        """Return the lead in `Lead,Lead I` or `Ableitung,Ableitung I`, below a stated rate."""
        if len(values) != 1 or not self._rates or (key != "lead" and key not in values[0].lower()):
            return None
        lead = _LIMB_OR_CHEST_LEAD.search(values[0])
        return lead[0] if lead and not _LIMB_OR_CHEST_LEAD.search(key.upper()) else None

    def _read_channel_list(self, at: int, count: int) -> int:
        """Below `2 channels` may stand a line with the name and a line with the unit of each."""
        listed = [line.strip("\t,; ") for line in self._lines[at + 1 : at + 1 + 2 * count]]
        if len(listed) < 2 * count or any("\t" in line for line in listed):
            return at
        self._facts.names, self._facts.units = listed[0::2], listed[1::2]
        self._facts.lists_channels = True
        return at + 2 * count

    def _read_json(self, line: str) -> bool:
        """Take the columns of each device. Its `sensor` list says what the last of them record."""
        try:
            described = json.loads(line)
        except (ValueError, RecursionError):
            return False
        devices = [each for each in (described, *described.values()) if isinstance(each, dict)]
        for device in sorted(devices, key=lambda device: str(device.get("position"))):
            lowered = {key.lower(): value for key, value in device.items()}
            names = _strings(lowered.get("column") or lowered.get("columns"))
            sensors = _strings(lowered.get("sensor"))[: len(names)]
            n_others = len(names) - len(sensors)
            self._facts.names += names[:n_others]
            for sensor, name in zip(sensors, names[n_others:], strict=True):
                self._facts.names.append(name if sensor == "RAW" else f"{sensor} {name}")
            if sensors:
                self._facts.declared += [False] * n_others + [True] * len(sensors)
            with suppress(KeyError, ValueError):
                moment = f"{lowered['date']} {lowered['time']}"
                self._facts.start_time = datetime.strptime(moment, "%Y-%m-%d %H:%M:%S.%f")
        return True


def _listed(value: str) -> list[str]:
    """Return the items of a list that tabs separate, or else semicolons or commas."""
    separator = next((sign for sign in "\t;" if sign in value), ",")
    items = value.strip(" \t,;").split(separator)
    return [item.strip("\"' ") for item in items if any(items)]


def _strings(value: Any) -> list[str]:
    """Return a JSON list as valid text."""
    items = value if isinstance(value, list) else []
    return [str(item).encode(errors="replace").decode() for item in items]


def _is_voltage(unit: str) -> bool:
    return volt_exponent(unit) is not None


def _short_unit(unit: str) -> str:
    return {-6: "uV", -3: "mV", 0: "V"}.get(volt_exponent(unit) or 0, unit)


def _units_or_range_units(units: list[str], range_units: list[str]) -> list[str]:
    """Give the unit of its range to each channel that has none, or `*`."""
    if len(units) != len(range_units):
        return units or range_units
    pairs = zip(units, range_units, strict=True)
    return [of_range if own in ("", "*") else own for own, of_range in pairs]


def _stated_start(key: str, value: str) -> datetime | None:
    """Read the start of the recording from an ISO date and time or a spreadsheet's day number."""
    with suppress(ValueError, OverflowError, IndexError):
        if key == "exceldatetime":
            return _EXCEL_DAY_0 + timedelta(days=float(value.split()[0].replace(",", ".")))
        moment = _DATE_AND_TIME.match(value.lstrip('" \t'))
        if moment and not _OTHER_DATE_KEY.search(key):
            return datetime.fromisoformat(moment[0])
    return None


def _agreed_rate(rates: dict[int, _StatedRate]) -> float | None:
    """Return the one rate that the lines give."""
    sure = {at: rate for at, rate in rates.items() if rate.is_sure}
    line_of = {rate.hz: at + 1 for at, rate in (sure or rates).items()}
    if len(line_of) > 1:
        warn(f"lines {' and '.join(map(str, line_of.values()))} give different rates; none is used")
    if len(line_of) != 1:
        return None
    hz, line = line_of.popitem()
    if not sure:
        warn(f"{hz:g} Hz on line {line} is taken for the sampling rate; if it is not, give --fs")
    return hz


def _find_rate(line: str, decimal: str) -> _StatedRate | None:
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
        if hz < _MIN_UNNAMED_RATE_HZ:
            return None
    else:
        return None
    return _StatedRate(float(f"{hz:.12g}"), is_sure, opens_line=match.start() == 0) if hz else None


def _hertz(number: str, decimal: str, is_kilo: bool) -> float:
    """Read `1,000 Hz` as 1000 unless commas are decimal marks, and `512,844 Hz` as 512.844."""
    if is_kilo:
        return 1000 * float(number.replace(",", "."))
    thousands = "." if decimal == "," else ","
    if re.fullmatch(rf"[1-9]\d?[{thousands}]\d{{3}}", number):
        number = number.replace(thousands, "")
    return float(number.replace(",", "."))
