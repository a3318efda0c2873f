"""How the value of a setting is spelled in a flag or in YAML.

Each function takes text apart, and passes on what a Python caller gave as it is. Types and ranges
are checked afterwards, against the setting's declaration.
"""

import contextlib
import os
import re
import unicodedata
from collections.abc import Callable
from datetime import datetime
from typing import Any

from mobiwave.errors import SettingsError
from mobiwave.settings import times

Spelling = Callable[[Any], Any]

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_RESTRICTION_KEYS = "alpha", "beta", "omega", "block"


def text(value: Any) -> Any:
    return value


def path(value: Any) -> Any:
    """A YAML file gives it relative to itself."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def keyword(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).rstrip(".").lower()


def switch(value: Any) -> Any:
    return _TRUTHS.get(str(value).lower(), value)


def number(value: Any) -> Any:
    """Read `.5` and `+1` too, which msgspec does not."""
    if isinstance(value, str):
        for number_type in (int, float):
            with contextlib.suppress(ValueError):
                return number_type(value.replace("−", "-"))
    return value


def number_or_keyword(value: Any) -> Any:
    return keyword(number(value))


def time(value: Any) -> Any:
    return times.seconds(value) if isinstance(value, str) else value


def time_or_date(value: Any) -> Any:
    """Seconds, or a date with its time of day as ISO text."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, str) and re.match(r"\d{4}-\d\d-", value):
        try:
            return datetime.fromisoformat(value).isoformat()
        except ValueError:
            raise SettingsError("expected a date such as 2024-03-01T08:00") from None
    return time(value)


def list_of(item: Spelling, separators: str) -> Spelling:
    """A list, or its items in one word with any of the `separators` between them."""

    def spelling(value: Any) -> Any:
        if isinstance(value, str):
            parts = re.split(f"[{separators}]", value)
            value = [part.strip() for part in parts if part.strip()]
        return [item(each) for each in _as_list(value)]

    return spelling


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def weights(value: Any) -> Any:
    word = keyword(value)
    if isinstance(word, str) and word.isalpha():
        return word
    return list_of(number, ", ")(word)


def band(value: Any) -> Any:
    """`1:40`, and `1:` or `:40` for a band with an open end."""
    ends = value.split(":") if isinstance(value, str) else _as_list(value)
    return [None if end in ("", "null") else number(end) for end in ends]


def restrictions(value: Any) -> Any:
    return [_restriction(wave) for wave in _as_list(value)]


def _restriction(wave: Any) -> Any:
    """From `alpha=6:1,block=2`, or from the same as a mapping."""
    if isinstance(wave, str):
        parts = [part.partition("=") for part in re.split("[,;]", wave) if part.strip()]
        wave = {key.strip(): value for key, _, value in parts}
    if not isinstance(wave, dict):
        return wave
    limits = {}
    for spelled, value in wave.items():
        key = spelled.lower()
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
    """An annotation file's extension, or sample numbers in any order."""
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
