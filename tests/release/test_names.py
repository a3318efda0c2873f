"""The first promise: a program written against a release keeps working."""

import json

import pytest
import yaml

from mobiwave.settings import configure
from mobiwave.settings.declared import Settings
from tests.release import make

CORRECTED_DEFAULTS = {"autocorrelated"}
"""Intervals that took the residuals for independent were far too narrow."""


@pytest.fixture(scope="module")
def now():
    return make.public_names()


@pytest.fixture
def then(release):
    return json.loads((release / "names.json").read_text())


def test_no_public_name_or_exit_code_is_gone(then, now):
    assert set(then["all"]) <= set(now["all"])
    assert set(then["exit_codes"]) <= set(now["exit_codes"])


@pytest.mark.parametrize("kind", ["attributes", "flags"])
def test_classes_keep_their_attributes_and_commands_their_flags(then, now, kind):
    for owner, names in then[kind].items():
        assert set(names) <= set(now[kind][owner]), owner


def test_functions_take_the_same_calls(then, now):
    for function, old in then["functions"].items():
        new = now["functions"][function]
        positional = [each[:2] for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[:2] for each in new[: len(positional)]] == positional, function
        defaults = {name: default for name, passing, default in new if "VAR_" not in passing}
        for name, passing, default in old:
            if "VAR_" not in passing:
                assert defaults.pop(name) == default or name in CORRECTED_DEFAULTS, function
        assert [name for name, default in defaults.items() if "_empty" in default] == [], function


@pytest.mark.parametrize("preset", ["defaults", "ptbxl", "holter", "eeg"])
def test_settings_keep_their_values(release, preset):
    old = yaml.safe_load((release / f"settings/{preset}.yaml").read_text(encoding="utf-8"))
    settings = Settings() if preset == "defaults" else configure.load(preset, {})
    new = configure.as_plain(settings)
    assert {name for name in old if new[name] != old[name]} <= CORRECTED_DEFAULTS
