"""From flags and YAML to checked settings, and from settings back to YAML."""

import difflib
import json
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

import msgspec

from mobiwave.core.fit.restrictions import blocks_of
from mobiwave.core.limits import MAX_GRID_POINTS
from mobiwave.errors import SettingsError
from mobiwave.settings.declared import METHODS, TABLES, WEIGHTS, Command, Settings

_LIST_MARKS = {"channels": ",", "weights": "[, ]", "grid": "[,x× ]", "shard": "/"}
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KEYWORDS = {"beats", "segment", "method", "weights", "table", "format"}
_PATHS = "poles", "annotations", "plot"
_TEXTS = "unit", "qrs", "scheduler", *_PATHS
_RESTRICTION_KEYS = "alpha", "beta", "omega", "block"


class Declared(NamedTuple):
    name: str
    type: Any
    default: Any
    help: str
    group: str
    commands: tuple[Command, ...]
    metavar: str
    flags: tuple[str, ...]


@cache
def declared() -> dict[str, Declared]:
    defaults, found = Settings(), {}
    for name, hint in get_type_hints(Settings, include_extras=True).items():
        meta = hint.__metadata__[-1]
        extra = meta.extra | {"flags": meta.extra["flags"] or ("--" + name.replace("_", "-"),)}
        found[name] = Declared(name, hint, getattr(defaults, name), meta.description, **extra)
    return found


def load(config: str | None, flags: Mapping[str, Any]) -> Settings:
    """The defaults, overridden by a YAML file or preset, overridden by the flags that are set."""
    values = {}
    if config is not None:
        from mobiwave.settings import yaml_files

        path = yaml_files.locate(config)
        for key, value in yaml_files.read_mapping(path).items():
            name = _setting_named(key, path)
            if name in values:
                raise SettingsError(f"{path}: {name!r} is set twice")
            unset = isinstance(value, str) and value.lower() in ("", "null", "~")
            values[name] = (
                declared()[name].default if unset else _checked(name, value, f"{path}: {name}")
            )
            if name in _PATHS and values[name]:
                values[name] = str(path.parent / Path(values[name]).expanduser())
    given = {name: value for name, value in flags.items() if value is not None}
    if "components" in given and "target_r2" in given:
        raise SettingsError("give -k or --target-r2, not both")
    if "components" in given:
        values.pop("target_r2", None)
    for name, value in given.items():
        values[name] = _checked(name, value, declared()[name].flags[-1])
    return Settings(**values)


def _setting_named(key: str, path: Path) -> str:
    name = re.sub(r"[-\s]", "_", key.strip().lstrip("-").lower())
    name = {"k": "components", "restrict": "restrictions"}.get(name, name)
    if name not in declared():
        (nearest,) = difflib.get_close_matches(name, declared(), 1, cutoff=0)
        raise SettingsError(f"{path}: unknown setting {key!r}; did you mean {nearest!r}?")
    return name


def _checked(name: str, value: Any, where: str) -> Any:
    setting = declared()[name]
    if value == "":  # such as an unset shell variable
        raise SettingsError(f"{where}: the value is empty")
    try:
        return msgspec.convert(_parsed(setting, value), setting.type, strict=False)
    except (msgspec.ValidationError, SettingsError) as error:
        cause = re.sub(r" - at `.*|, got `\w+`| \| null|`", "", str(error))
        if "enum" in cause or name in _LIST_MARKS:
            cause = f"expected {setting.metavar}. {setting.help}"
        shown = textwrap.shorten(repr(value), 80, placeholder="...")
        raise SettingsError(
            f"{where}: {shown} is not valid: {cause[0].lower()}{cause[1:]}"
        ) from None


def _parsed(setting: Declared, value: Any) -> Any:
    """Take apart what a flag spells as one word. The types are left to msgspec."""
    name, value = setting.name, value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str):
        value = value.strip()
        if name in _KEYWORDS:
            value = unicodedata.normalize("NFKC", value).rstrip(".").lower()
        if name in _LIST_MARKS and not (name == "weights" and value.isalpha()):
            value = [part.strip() for part in re.split(_LIST_MARKS[name], value) if part.strip()]
    if name == "restrictions":
        return list(map(_restriction, value if isinstance(value, list | tuple) else [value]))
    if name == "channels":
        return list(map(str, value if isinstance(value, list | tuple) else [value]))
    if isinstance(value, list | tuple):
        return list(map(_number, value))
    if isinstance(setting.default, bool):
        return _TRUTHS.get(str(value).lower(), value)
    return value if name in _TEXTS else _number(value)


def _number(value: Any) -> Any:
    """Read `.5` and `+1` too, which msgspec does not."""
    for kind in (int, float) if isinstance(value, str) else ():
        try:
            return kind(value.replace("−", "-"))
        except ValueError:
            continue
    return value


def _restriction(wave: Any) -> Any:
    if isinstance(wave, str):
        parts = [part.partition("=") for part in re.split("[,;]", wave) if part.strip()]
        wave = {key.strip(): value for key, _, value in parts}
    if not isinstance(wave, dict):
        return wave
    limits = {}
    for key, value in wave.items():
        if (key := key.lower()) not in _RESTRICTION_KEYS:
            raise SettingsError(f"a restriction has {', '.join(_RESTRICTION_KEYS)}, not {key!r}")
        if value not in (None, "null"):
            span = value.split(":") if isinstance(value, str) else value
            limits[key] = value if key == "block" else [_number(end) for end in span]
    return limits


def for_command(settings: Settings, command: Command) -> Settings:
    """Fill in the command's defaults, reset what it does not use, and refuse what conflicts."""
    unused = {s.name: s.default for s in declared().values() if command not in s.commands}
    s = msgspec.structs.replace(settings, **unused)
    table = _choice("table", s.table, TABLES[command], command)
    method = _choice("method", s.method, METHODS[command], command) if command in METHODS else None
    s = msgspec.structs.replace(
        s, table=table, method=method, weights=s.weights or WEIGHTS[command]
    )
    for conflict in _conflicts(s):
        raise SettingsError(conflict)
    blocks_of(s.restrictions, s.components)
    return s


def _conflicts(s: Settings) -> Iterator[str]:
    if s.stop is not None and s.stop <= (s.start or 0):
        yield "--stop must lie after --start"
    if s.shard and s.shard[0] > s.shard[1]:
        yield "in --shard I/N, I runs from 1 to N"
    if s.window and s.segment in ("beats", "whole"):
        yield f"--window does not go with --segment {s.segment}"
    if s.period and s.periods > 1:
        yield "give --periods or --period, not both"
    if s.poles and s.target_r2:
        yield "give --poles or --target-r2, not both"
    if s.autocorrelated and not s.confidence:
        yield "--autocorrelated needs --confidence"
    if isinstance(s.weights, tuple) and not any(s.weights):
        yield "at least one weight must be above 0"
    if s.method == "hybrid" and (s.grid or s.repeat_poles):
        yield "the hybrid method takes no --grid and repeats no poles"
    if s.grid and s.grid[0] * s.grid[1] > MAX_GRID_POINTS:
        yield f"--grid has a limit of {MAX_GRID_POINTS:,} points"
    if s.restrictions and (s.method != "hybrid" or s.poles or s.target_r2):
        yield "restrictions need the hybrid method and a fixed K"


def _choice(name: str, value: str | None, choices: tuple[str, ...], command: str) -> str:
    if value not in (None, *choices):
        raise SettingsError(f"--{name}: {command} has {', '.join(choices)}, not {value!r}")
    return value or choices[0]


def as_plain(settings: Settings) -> dict[str, Any]:
    """The settings as JSON holds them."""
    return dict(json.loads(msgspec.json.encode(settings)))


def as_yaml(settings: Settings) -> str:
    """Commented YAML that loads as these settings."""
    lines, group = ["# mobiwave settings. Flags override them, and null leaves one unset."], ""
    for name, value in as_plain(settings).items():
        setting = declared()[name]
        if setting.group != group:
            group = setting.group
            lines += ["", f"# --- {group} ---"]
        only = "" if len(setting.commands) == len(TABLES) else f" ({', '.join(setting.commands)})"
        comment = [
            f"# {line}" for line in textwrap.wrap(setting.help + only, 86, break_on_hyphens=False)
        ]
        lines += ["", *comment, f"{name}: {json.dumps(value, ensure_ascii=False)}"]
    return "\n".join(lines) + "\n"
