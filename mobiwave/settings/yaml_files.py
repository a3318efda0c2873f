"""Read a YAML settings file, or a preset by its name."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mobiwave.errors import InputError, SettingsError
from mobiwave.io import text
from mobiwave.io.limits import MAX_YAML_BYTES

MAX_DEPTH, MAX_VALUES = 8, 50_000


def presets() -> dict[str, Path]:
    """Find the presets: inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(name: str) -> Path:
    """Find a file of this name, or else the preset. `PTB-XL` names `ptbxl`."""
    if not Path(name).is_file():
        for preset, path in presets().items():
            if _letters_of(preset) == _letters_of(name):
                return path
    if not Path(name).exists():
        raise SettingsError(
            f"{name}: no such file or preset; the presets are {', '.join(presets())}"
        )
    return Path(name)


def _letters_of(name: str) -> str:
    return re.sub("[-_]", "", name.lower())


def read_mapping(path: Path) -> dict[str, Any]:
    """Read every value as text, so that YAML cannot take `no` for false or `5:1` for 301."""
    try:
        content = text.read_text(path, MAX_YAML_BYTES)
        content = re.sub(r"(?m)^```.*", "", content.replace("\xa0", " "))
        documents = [_plain(node, 0, itertools.count(1)) for node in _compose(content)]
    except InputError as error:
        raise SettingsError(f"{path}: {error}") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        where = f"{path}: line {mark.line + 1}" if mark else path
        raise SettingsError(f"{where}: {problem}") from None
    documents = [document for document in documents if document != ""] or [{}]
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise SettingsError(f"{path}: expected one set of lines such as 'components: 5'")
    return documents[0]


def _compose(content: str) -> list[yaml.Node]:
    """Parse the text. YAML forbids indenting with tabs, so each usual tab width is tried."""
    if "\t" in content:
        for width in (2, 4):
            with contextlib.suppress(yaml.YAMLError):
                return _compose(content.expandtabs(width))
    content = content.expandtabs()
    depth = 0
    for count, event in enumerate(yaml.parse(content, yaml.BaseLoader)):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        _check_size(depth, count)
    return list(yaml.compose_all(content, yaml.BaseLoader))


def _check_size(depth: int, count: int) -> None:
    if depth > MAX_DEPTH or count > MAX_VALUES:
        raise InputError(f"it is over the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values")


def _plain(node: yaml.Node, depth: int, counter: Iterator[int]) -> Any:
    """Convert a node to lists, dicts and strings. An alias counts each time that it is used."""
    _check_size(depth, next(counter))
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, depth + 1, counter) for item in node.value]
    if not isinstance(node, yaml.MappingNode):
        return node.value
    mapping = {}
    for key, value in node.value:
        name = str(_plain(key, depth + 1, counter))
        if name in mapping:
            raise InputError(f"line {key.start_mark.line + 1}: {name!r} is set twice")
        mapping[name] = _plain(value, depth + 1, counter)
    return mapping
