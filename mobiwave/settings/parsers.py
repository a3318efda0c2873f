"""Parsers for the values of settings, as they are written in a flag or in YAML.

Each parses text, and returns any other value unchanged, since it came from a Python caller. Types
and ranges are checked afterwards, against the setting's declaration.
"""

import contextlib
import os
import re
import unicodedata
from collections.abc import Callable
from datetime import datetime
from typing import Any

from mobiwave.errors import SettingsError
from mobiwave.io.leads import STANDARD_LEADS

Parser = Callable[[Any], Any]

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_RESTRICTION_KEYS = "alpha", "beta", "omega", "block"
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


def text(value: Any) -> Any:
    return value


def path(value: Any) -> Any:
    """Accept a path. In a YAML file it is relative to that file."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def keyword(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).rstrip(".").lower()


def switch(value: Any) -> Any:
    return _BOOLEANS.get(str(value).lower(), value)


def number(value: Any) -> Any:
    """Read `.5` and `+1` too, which msgspec does not."""
    if isinstance(value, str):
        for number_type in (int, float):
            with contextlib.suppress(ValueError):
                return number_type(value.replace("−", "-"))
    return value


def number_or_keyword(value: Any) -> Any:
    return keyword(number(value))


def seconds(text: str) -> float:
    """Parse `90`, `1.5min`, `24h`, `10:00` or `1:30:00`. As in WFDB, `10:00` is ten minutes."""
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


def time(value: Any) -> Any:
    return seconds(value) if isinstance(value, str) else value


def time_or_date(value: Any) -> Any:
    """Return seconds, or a date and time as ISO text."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-", value):
        try:
            return datetime.fromisoformat(value).isoformat()
        except ValueError:
            raise SettingsError("expected a date such as 2024-03-01T08:00") from None
    return time(value)


def list_of(item: Parser, separators: str) -> Parser:
    """Make a parser for a list, or for text with any of the `separators` between its items."""

    def parse(value: Any) -> Any:
        if isinstance(value, str):
            parts = re.split(f"[{separators}]", value)
            value = [part.strip() for part in parts if part.strip()]
        return [item(each) for each in _as_list(value)]

    return parse


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def leads(value: Any) -> Any:
    """Parse a list of names, or `12` for the standard twelve leads."""
    names = list_of(lambda name: str(name).strip(), ",")(value)
    return list(STANDARD_LEADS) if names == ["12"] else names


def weights(value: Any) -> Any:
    word = keyword(value)
    if isinstance(word, str) and word.isalpha():
        return word
    return list_of(number, ", ")(word)


def band(value: Any) -> Any:
    """Parse `1:40`, or `1:` or `:40` for a band with an open end."""
    ends = value.split(":") if isinstance(value, str) else _as_list(value)
    return [None if end in ("", "null") else number(end) for end in ends]


def restrictions(value: Any) -> Any:
    return [_restriction(wave) for wave in _as_list(value)]


def _restriction(wave: Any) -> Any:
    """Parse `alpha=6:1,block=2`, or the same as a mapping."""
    if isinstance(wave, str):
        parts = [part.partition("=") for part in re.split("[,;]", wave) if part.strip()]
        wave = {key.strip(): value for key, _, value in parts}
    if not isinstance(wave, dict):
        return wave
    limits = {}
    for name, value in wave.items():
        key = name.lower()
        if key not in _RESTRICTION_KEYS:
            raise SettingsError(f"a restriction has {', '.join(_RESTRICTION_KEYS)}, not {key!r}")
        if value in (None, "null"):
            continue
        if key == "block":
            limits[key] = value
        else:
            ends = value.split(":") if isinstance(value, str) else value
            limits[key] = [number(end) for end in ends]
    return limits


def extension_or_samples(value: Any) -> Any:
    """Accept an annotation file's extension, or sample indices in any order."""
    if isinstance(value, str):
        return value
    samples = [number(each) for each in _as_list(value)]
    if not all(isinstance(each, int | float) and each >= 0 and each % 1 == 0 for each in samples):
        raise SettingsError("expected sample numbers, which are whole and not negative")
    if len(set(samples)) < 3 < len(samples):
        raise SettingsError("expected sample numbers; take a mask's with np.flatnonzero")
    if not samples:
        raise SettingsError("it holds no beat")
    return sorted({int(each) for each in samples})
