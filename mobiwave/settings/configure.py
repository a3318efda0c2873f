"""From flags and YAML to checked settings, and from settings back to YAML."""

import difflib
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import msgspec

from mobiwave.core.fit.restrictions import blocks_of
from mobiwave.core.limits import MAX_GRID_POINTS
from mobiwave.errors import SettingsError
from mobiwave.settings import parsers
from mobiwave.settings.declared import (
    DEFAULT_WEIGHTS,
    METHODS,
    TABLES,
    Command,
    Setting,
    Settings,
    declarations,
)

_ALIASES = {"k": "components", "restrict": "restrictions"}
_UNSET_WORDS = "", "null", "~"


def load(config: str | None, flags: Mapping[str, Any]) -> Settings:
    """Return the defaults, overridden by a YAML file or preset, and then by the flags given."""
    values = {} if config is None else _read_yaml(config)
    given = {name: value for name, value in flags.items() if value is not None}
    if "components" in given and "target_r2" in given:
        raise SettingsError("give -k or --target-r2, not both")
    if "components" in given:
        values.pop("target_r2", None)
    for name, value in given.items():
        setting = declarations()[name]
        values[name] = _checked(setting, value, where=setting.flags[-1])
    if values.get("id_columns") and not values.get("rows"):
        raise SettingsError("--id-columns needs --rows")
    return Settings(**values)


def _read_yaml(config: str) -> dict[str, Any]:
    from mobiwave.settings import yaml_files  # most runs have no YAML, and start sooner without

    path = yaml_files.locate(config)
    values = {}
    for key, value in yaml_files.read_mapping(path).items():
        setting = setting_named(key, where=str(path))
        name = setting.name
        if name in values:
            raise SettingsError(f"{path}: {name!r} is set twice")
        if isinstance(value, str) and value.lower() in _UNSET_WORDS:
            values[name] = setting.default
            continue
        values[name] = _checked(setting, value, where=f"{path}: {name}")
        if setting.parse is parsers.path and values[name]:
            values[name] = str(path.parent / Path(values[name]).expanduser())
    return values


def setting_named(key: str, where: str) -> Setting:
    """Find the setting that a YAML key or a Python argument names. `where` begins the error."""
    name = re.sub(r"[-\s]", "_", key.strip().lstrip("-").lower())
    name = _ALIASES.get(name, name)
    if name not in declarations():
        (nearest,) = difflib.get_close_matches(name, declarations(), 1, cutoff=0)
        raise SettingsError(f"{where}: unknown setting {key!r}; did you mean {nearest!r}?")
    return declarations()[name]


def _checked(setting: Setting, value: Any, where: str) -> Any:
    if hasattr(value, "to_list"):  # a series of pandas or Polars
        value = value.to_list()
    elif hasattr(value, "tolist"):  # from NumPy
        value = value.tolist()
    if value == "":  # such as an unset shell variable
        raise SettingsError(f"{where}: the value is empty")
    try:
        parsed = setting.parse(value.strip() if isinstance(value, str) else value)
        choices = dict.fromkeys(chain.from_iterable((setting.choices or {}).values()))
        if choices and parsed not in list(choices):
            raise SettingsError(f"expected one of {', '.join(choices)}")
        return msgspec.convert(parsed, setting.type, strict=False)
    except msgspec.ValidationError as error:
        cause = _readable_cause(error, setting)
    except SettingsError as error:
        cause = str(error)
    shown = textwrap.shorten(repr(value), 80, placeholder="...")
    raise SettingsError(f"{where}: {shown} is not valid: {cause}")


def _readable_cause(error: msgspec.ValidationError, setting: Setting) -> str:
    cause = str(error)
    is_about_a_list = "array" in cause or re.search(r"at `\$\[\d+\]`", cause)
    if "enum" in cause or (is_about_a_list and setting.name != "restrictions"):
        return f"expected {setting.metavar}. {setting.help}"
    cause = re.sub(r" - at `.*|, got `\w+`| \| null|`", "", cause)
    return cause[0].lower() + cause[1:]


def for_command(settings: Settings, command: Command) -> Settings:
    """Fill in the command's defaults, reset what it does not use, and refuse what conflicts."""
    unused = {
        each.name: each.default for each in declarations().values() if command not in each.commands
    }
    settings = msgspec.structs.replace(settings, **unused)
    filled: dict[str, Any] = {
        "table": _choice("table", settings.table, TABLES[command], command),
        "weights": settings.weights or DEFAULT_WEIGHTS[command],
    }
    if settings.autocorrelated is None or (command == "ecg-waves" and not settings.confidence):
        filled["autocorrelated"] = settings.confidence is not None
    if command in METHODS:
        filled["method"] = _choice("method", settings.method, METHODS[command], command)
    if settings.tables is not None:
        wanted = {_choice("tables", name, TABLES[command], command) for name in settings.tables}
        filled["tables"] = tuple(name for name in TABLES[command] if name in wanted)
    settings = msgspec.structs.replace(settings, **filled)
    conflicts = [*_span_conflicts(settings), *_model_conflicts(settings)]
    if conflicts:
        raise SettingsError(conflicts[0])
    if settings.components != "auto":
        blocks_of(settings.restrictions, settings.components)
    return settings


def _choice(name: str, value: str | None, choices: tuple[str, ...], command: str) -> str:
    if value not in (None, *choices):
        raise SettingsError(f"--{name}: {command} has {', '.join(choices)}, not {value!r}")
    return value or choices[0]


def _span_conflicts(settings: Settings) -> Iterator[str]:
    """Yield the conflicts in the choice of records, samples and segments."""
    if settings.stop is not None and settings.stop <= (settings.start or 0):
        yield "--stop must lie after --start"
    if settings.shard and settings.shard[0] > settings.shard[1]:
        yield "in --shard I/N, I runs from 1 to N"
    if settings.tables == ():
        yield "--tables names no table"
    if settings.window and settings.segment in ("beats", "cycles", "whole"):
        yield f"--window does not go with --segment {settings.segment}"
    if settings.period and settings.periods > 1:
        yield "give --periods or --period, not both"
    if settings.band:
        low, high = settings.band
        if not (low or high) or (high is not None and high <= (low or 0)):
            yield "--band needs LOW below HIGH, as in 1:40"
    if settings.epoch and settings.epoch[0] >= settings.epoch[1]:
        yield "--epoch must stop after it starts, as in --epoch=-0.2:0.8"
    if settings.events and (settings.window or settings.segment != "auto"):
        yield "--events does not go with --window or --segment"


def _model_conflicts(settings: Settings) -> Iterator[str]:
    if settings.poles and settings.target_r2:
        yield "give --poles or --target-r2, not both"
    if settings.autocorrelated and not settings.confidence:
        yield "--autocorrelated needs --confidence"
    if isinstance(settings.weights, tuple) and not any(settings.weights):
        yield "at least one weight must be above 0"
    if settings.method == "hybrid" and (settings.grid or settings.repeat_poles):
        yield "the hybrid method takes no --grid and repeats no poles"
    if settings.grid and settings.grid[0] * settings.grid[1] > MAX_GRID_POINTS:
        yield f"--grid has a limit of {MAX_GRID_POINTS:,} points"
    has_fixed_k = not (settings.poles or settings.target_r2 or settings.components == "auto")
    if settings.restrictions and not (settings.method == "hybrid" and has_fixed_k):
        yield "restrictions need the hybrid method and a fixed K"


def as_plain(settings: Settings) -> dict[str, Any]:
    """Return the settings as JSON values."""
    return dict(json.loads(msgspec.json.encode(settings)))


def as_yaml(settings: Settings) -> str:
    """Return commented YAML that loads as these settings."""
    lines = ["# mobiwave settings. Flags override them, and null leaves one unset."]
    group = None
    for name, value in as_plain(settings).items():
        setting = declarations()[name]
        if setting.group != group:
            group = setting.group
            lines += ["", f"# --- {group} ---"]
        comment = setting.help_for(None)
        if len(setting.commands) < len(TABLES):
            comment += f" ({', '.join(setting.commands)})"
        lines.append("")
        lines += [f"# {line}" for line in textwrap.wrap(comment, 86, break_on_hyphens=False)]
        lines.append(f"{name}: {json.dumps(value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"
