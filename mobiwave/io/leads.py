"""Recognise a channel's kind, standard lead and voltage unit from its label and unit."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal

Kind = Literal["ecg", "eeg", "other"]

STANDARD_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LIMB_LEADS = {
    "I": (1.0, 0.0),
    "II": (0.0, 1.0),
    "III": (-1.0, 1.0),
    "aVR": (-0.5, -0.5),
    "aVL": (1.0, -0.5),
    "aVF": (-0.5, 1.0),
}
"""Einthoven's and Goldberger's relations: each limb lead as a weighted sum of I and II."""
ARBITRARY = "a.u."

_LEADS = {lead.lower(): lead for lead in STANDARD_LEADS} | {"di": "I", "dii": "II", "diii": "III"}

# Powers of ten. "æ" and "ƒê" are the micro signs of DOS and Shift JIS, read as Windows-1252.
_PREFIXES = {"": 0, "m": -3, "milli": -3, "n": -9, "nano": -9} | dict.fromkeys(
    ("u", "µ", "μ", "âµ", "æ", "ƒê", "micro"), -6
)
_NO_UNIT = re.compile(
    r"|a\.? ?u\.?|n\.?u\.?|ad[cu]|counts?|lsb|raw|n/?a|none|unknown|-+|[?\ufffd]+v?"
)

_SITE = r"((fp|af|f|ft|fc|t|c|tp|cp|p|po|o)(z|10|[1-9])h?|[inam][z12]|cb[12]|sp[12])"
_ECG_LEAD = (
    r"(d?i{1,3}|-?av[rlf]|v[1-9]?r?|v[xyz+]|(mc?l|mv)(i{1,3}|\d)?|(cm|cc|cs|cr)\d|cb5|d[1-4])"
)
_ECG = re.compile(rf"(mod\.? ?)?{_ECG_LEAD}( ?[-/] ?{_ECG_LEAD})?|e-s|a-s|a-i|lead ?\w{{1,3}}")
_EEG = re.compile(rf"{_SITE}( ?[-:/] ?({_SITE}|le|ar|avg?|car|cle|ler)(-\d)?| ?[am][12])?")
_OTHER = re.compile(
    r"e[ogm]g|[lr]oc\b|(?<![a-z])("
    r"resp|pleth|ppg|pcg|scg|bcg|icg|pulse|temp|snor|flow|airflow|nasal|thor|chest\b|abd|chin|leg\b"
    r"|status|trig|event|mark|annot|stim|sync|acc|gyr|pos|sound|mic\b|press|photic|batt|light"
    r"|force|digital"
    r"|(a?bp|nbp|art|pap|cvp|icp|[se]t?co2|co2|s[apv]o2|hr|rr|st|eda|gsr|rsp|skt|nibp|rate|dc)(?![a-z]))"
)
# Clinical recorders put `EEG` before the label of every input, as in TUH's `EEG EKG1-REF`.
_UNDER_EEG: list[tuple[Kind, re.Pattern[str]]] = [
    ("ecg", re.compile(r"[lr]?[ -]?e[ck]g")),
    ("other", re.compile(r"[lrhv]?[ -]?e[om]g|([lr]oc|luc|rlc)\b|resp|photic|pulse|chin|s[ap]o2")),
]
_NUMBERED_SITE = re.compile(r"[A-H]\d{1,3}")
_SMALLEST_NUMBERED_CAP = 32
_MOST_LISTED = 40
_MIN_SIGNAL_RATE_HZ = 40.0  # no ECG or EEG is recorded more slowly


@lru_cache(maxsize=1024)
def volt_exponent(unit: str) -> int | None:
    """Return -3 for mV, -6 for µV and so on, however it is spelt; None if it is no voltage."""
    match = re.fullmatch(r"(.*?) ?v(olts?)?", unit.strip().lower())
    return _PREFIXES.get(match[1]) if match else None


def is_arbitrary(unit: str) -> bool:
    """Whether a unit is blank, or says only that the values are not calibrated."""
    return _NO_UNIT.fullmatch(unit.strip().lower()) is not None


def may_be_voltage(unit: str) -> bool:
    """Whether a unit leaves it possible that the channel is an ECG or an EEG."""
    return volt_exponent(unit) is not None or is_arbitrary(unit)


@lru_cache(maxsize=1024)
def bare_name(label: str) -> str:
    """Return the lead or electrode alone, in lower case: `fp1` for `EEG Fp1-Ref`."""
    name = label.lower().replace("_", " ").strip(" .")
    name = re.sub(r"^((mdc )?(ecg|ekg|eeg)[ :-]+)?(lead[ -]*(?=[a-z]))?", "", name)
    return re.sub(r"[ -]+(ref|ecg|ekg)$", "", name)


@lru_cache(maxsize=1024)
def standard_lead(label: str) -> str | None:
    """Return the standard lead that a label names: `aVR` for `ECG avr`, None for `MLII`."""
    return None if "eeg" in label.lower() else _LEADS.get(bare_name(label))


@lru_cache(maxsize=1024)
def recognise(label: str, unit: str) -> Kind | None:
    """Return the kind of a channel, or None if neither its label nor its unit tells."""
    label = re.sub(r"#\d+$", "", label).lower()
    if not may_be_voltage(unit):
        return "other"
    if "eeg" in label:
        return next((kind for kind, name in _UNDER_EEG if name.match(bare_name(label))), "eeg")
    if _OTHER.search(label) and not re.search(r"e[ck]g.*(chest|thor|abd|leg)|chest.*e[ck]g", label):
        return "other"
    if "ecg" in label or "ekg" in label or _ECG.fullmatch(bare_name(label)):
        return "ecg"
    return "eeg" if _EEG.fullmatch(bare_name(label)) else None


def recognise_all(labels: Sequence[str], units: Sequence[str]) -> list[Kind | None]:
    """Recognise a record's channels. In a cap numbered A1...D32, D3 is not an ECG lead."""
    kinds = [recognise(label, unit) for label, unit in zip(labels, units, strict=True)]
    cap = [i for i, label in enumerate(labels) if _NUMBERED_SITE.fullmatch(label)]
    if len(cap) >= _SMALLEST_NUMBERED_CAP:
        for i in cap:
            kinds[i] = "other" if kinds[i] == "other" else "eeg"
    return kinds


def too_slow(rates_hz: Sequence[float]) -> list[int]:
    """Return the channels that are too slow for an ECG or an EEG, if another is fast enough.

    They are offsets, impedances or trends, whatever their labels say: MESA has `EKG_Off` at 1 Hz.
    """
    slow = [i for i, rate_hz in enumerate(rates_hz) if rate_hz < _MIN_SIGNAL_RATE_HZ]
    return slow if len(slow) < len(rates_hz) else []


def is_unlabelled(label: str) -> bool:
    """Whether a label is blank, or the one that WFDB's programs write in place of a blank."""
    return re.fullmatch(r"|(record .*, )?signal \d+", label) is not None


def list_labels(labels: Sequence[str]) -> str:
    """Return labels for a one-line message."""
    shown = [label if label.isprintable() else repr(label) for label in labels[:_MOST_LISTED]]
    listing = ", ".join(shown)
    if len(labels) > len(shown):
        listing += f" and {len(labels) - len(shown)} more"
    return listing


def distinct_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """Name a blank label `ch3` and a repeated one `ECG#3`, after the channel's index."""
    names = [label or f"ch{i}" for i, label in enumerate(labels)]
    while len(set(names)) < len(names):
        names = [f"{name}#{i}" if names.count(name) > 1 else name for i, name in enumerate(names)]
    return tuple(names)
