"""The first promise: a program written against a release keeps working."""

import json
from pathlib import Path

import pytest
import yaml

from mobiwave.settings import configure
from mobiwave.settings.declared import Settings
from tests.release import make

RELEASE = Path(__file__).parent / "c15dc77"
THEN = json.loads((RELEASE / "names.json").read_text())
CORRECTED_DEFAULTS = {"autocorrelated"}
"""Intervals that took the residuals for independent were far too narrow."""


@pytest.fixture(scope="module")
def now():
    return make.public_names()


def test_no_public_name_or_exit_code_is_gone(now):
    assert set(THEN["all"]) <= set(now["all"])
    assert set(THEN["exit_codes"]) <= set(now["exit_codes"])


@pytest.mark.parametrize("name", THEN["attributes"])
def test_a_class_keeps_its_attributes(now, name):
    assert set(THEN["attributes"][name]) <= set(now["attributes"][name])


@pytest.mark.parametrize("command", THEN["flags"])
def test_a_command_keeps_its_flags(now, command):
    assert set(THEN["flags"][command]) <= set(now["flags"][command])


@pytest.mark.parametrize("function", THEN["functions"])
def test_a_function_takes_the_same_calls(now, function):
    old, new = THEN["functions"][function], now["functions"][function]
    positional = [name for name, passing, _ in old if passing == "POSITIONAL_OR_KEYWORD"]
    assert [each[:2] for each in new[: len(positional)]] == [
        [name, "POSITIONAL_OR_KEYWORD"] for name in positional
    ]
    defaults = {name: default for name, passing, default in new if not passing.startswith("VAR_")}
    for name, _, default in old:
        assert defaults.pop(name) == default or name in CORRECTED_DEFAULTS
    assert [name for name, default in defaults.items() if "_empty" in default] == []


@pytest.mark.parametrize("preset", ["defaults", "ptbxl", "holter", "eeg"])
def test_settings_keep_their_values(preset):
    old = yaml.safe_load((RELEASE / f"settings/{preset}.yaml").read_text(encoding="utf-8"))
    settings = Settings() if preset == "defaults" else configure.load(preset, {})
    new = configure.as_plain(settings)
    assert {name for name in old if new[name] != old[name]} <= CORRECTED_DEFAULTS
