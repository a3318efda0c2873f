import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave import Restriction, SettingsError
from mobiwave.settings import configure, yaml_files
from mobiwave.settings.declared import TABLES, Settings, declarations

YAML = """# Größe
channels: [II, no]
window: 2.5
penalty: 1e-3
per_channel: yes
restrictions:
  - alpha: 6:1
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **flags):
        path = tmp_path / "settings.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return configure.load(str(path), flags)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_yaml_is_read_however_it_was_saved(load, encoding, ending):
    expected = Settings(
        channels=("II", "no"),
        window=2.5,
        penalty=0.001,
        per_channel=True,
        restrictions=(Restriction(alpha=(6, 1)),),
    )
    assert load(YAML.replace("\n", ending).encode(encoding)) == expected


def test_flags_override_yaml_which_overrides_the_defaults(load):
    found = load("Target-R2: 0.9\nwindow: 4\nper_channel: true", components="3", per_channel=False)
    assert found == Settings(components=3, window=4)


def test_tabs_may_indent(load):
    assert load("restrictions:\n  - alpha: [6, 1]\n\tblock: 1\n").restrictions[0].block == "1"


def test_an_empty_file_and_empty_values_are_the_defaults(load):
    assert load("") == load("---\nwindow:\ncomponents: null\n") == Settings()


def test_paths_are_relative_to_the_file(load, tmp_path):
    assert load("poles: mine.csv").poles == str(tmp_path / "mine.csv")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("componets: 3", "unknown setting 'componets'; did you mean 'components'"),
        ("k: 2\ncomponents: 3", "set twice"),
        ("window: 2\nwindow: 3", "line 2: 'window' is set twice"),
        ("penalty: 0,01", "penalty: '0,01' is not valid"),
        ("components: 2.5", "components"),
        ("window: nan", "window"),
        ("beats: some", "all|median"),
        ("restrictions: [{gamma: 1}]", "not 'gamma'"),
        ("a: [", "line 1"),
        ("- 1", "expected one set of lines"),
        ("[" * 5000, "limit"),
        ("a: &a [*a]", "limit"),
        (
            "a: &a [1,1,1,1,1,1,1,1,1]\n"
            + "".join(
                f"{n}: &{n} [{f'*{p},' * 9}]\n" for p, n in zip("abcde", "bcdef", strict=True)
            ),
            "limit",
        ),
        ("#" * 2_000_000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_named_with_the_cause(load, content, cause):
    with pytest.raises(SettingsError, match=f"settings.yaml: .*{cause}"):
        load(content)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"start": 5, "stop": 2}, "--stop"),
        ({"shard": ""}, "empty"),
        ({"shard": "3/2"}, "1 to N"),
        ({"shard": "0/2"}, "I/N"),
        ({"window": 2, "segment": "beats"}, "--window"),
        ({"components": 2, "target_r2": 0.9}, "not both"),
        ({"method": "core"}, "hybrid, backfit"),
        ({"grid": "10,10"}, "no --grid"),
        ({"autocorrelated": True}, "--confidence"),
        ({"weights": "0,0"}, "above 0"),
        ({"components": 1, "restrictions": ["block=1"] * 2}, "2 restrictions for 1 waves"),
    ],
)
def test_conflicts_are_refused(flags, cause):
    with pytest.raises(SettingsError, match=cause):
        configure.for_command(configure.load(None, flags), "fit-fmm")


@pytest.mark.parametrize(
    ("preset", "command"), [("ptbxl", "ecg-waves"), ("holter", "ecg-waves"), ("eeg", "fit-afd")]
)
def test_presets_load_by_name(preset, command):
    assert preset in yaml_files.presets()
    assert configure.for_command(configure.load(preset, {}), command).table in TABLES[command]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.sampled_from(list(declarations())), st.text("01.,:/=-[]{} \nalphe&*!x", max_size=16))
def test_damaged_yaml_gives_settings_or_our_error(tmp_path_factory, name, value):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(f"{name}: {value}")
    with contextlib.suppress(SettingsError):
        assert isinstance(configure.for_command(configure.load(str(path), {}), "fit-fmm"), Settings)
