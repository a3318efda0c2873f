"""Flags that several commands have, and those that come from the declared settings."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from mobiwave.settings import parsers
from mobiwave.settings.declared import OUTPUT, READING, RUNNING, Setting, declarations

Inputs = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="INPUT",
        show_default=False,
        help="Records (WFDB, EDF, BDF, CSV, Parquet, an ECG machine's or an EEG system's files), "
        "arrays of records (NumPy, MATLAB, HDF5), folders, or - for paths on stdin.",
    ),
]
Tables = Annotated[
    list[str],
    typer.Argument(
        metavar="TABLE",
        show_default=False,
        help="Tables of parameters, the AFD toolbox's .mat or two .npy files, or - for stdin.",
    ),
]
ListFile = Annotated[
    str | None,
    typer.Option(
        "--list",
        metavar="FILE",
        rich_help_panel=READING,
        help="Take paths from a RECORDS file or a CSV table, relative to that file.",
    ),
]
Column = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", rich_help_panel=READING, help="The column of --list that holds the paths."
    ),
]
Config = Annotated[
    str | None,
    typer.Option(
        "-c",
        "--config",
        metavar="FILE|PRESET",
        help="YAML settings, or a preset: ptbxl, holter, eeg, eeg-rhythms or erp. "
        "Flags override them.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="FILE",
        rich_help_panel=OUTPUT,
        readable=False,
        help="Write the table to this file, not to stdout.",
    ),
]
OutDir = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        rich_help_panel=OUTPUT,
        help="Write the tables into this folder, with errors.csv, warnings.csv and run.json.",
    ),
]
Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        rich_help_panel=RUNNING,
        help="Skip the records that --out-dir holds and that are unchanged.",
    ),
]
Accumulate = Annotated[
    bool,
    typer.Option(
        "--accumulate",
        rich_help_panel=RUNNING,
        help="With --resume, keep the rows of records that are no longer among the inputs.",
    ),
]
Quiet = Annotated[
    bool, typer.Option("-q", "--quiet", help="Print only warnings and errors on stderr.")
]
Verbose = Annotated[
    bool, typer.Option("-v", "--verbose", help="Also name each record when it is done.")
]


def with_settings(
    function: Callable[..., None], names: Iterable[str], command: str | None = None
) -> Callable[..., None]:
    """Give a command a flag for each of these settings. They arrive in its `**flags`, as text."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    added = [_parameter(declarations()[name], command) for name in names]
    function.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    function.__annotations__ |= {parameter.name: parameter.annotation for parameter in added}
    return function


def _parameter(setting: Setting, command: str | None) -> inspect.Parameter:
    """Make the parameter from which Typer makes a flag. None means that it was not given."""
    flags = setting.flags
    kind: Any = str | None
    if setting.parse is parsers.switch:
        kind = bool | None
        flags = (f"{flags[0]}/--no-{flags[0].removeprefix('--')}",)
    elif setting.default == ():  # the flag may be repeated
        kind = list[str] | None
    option = typer.Option(
        *flags,
        metavar=setting.metavar or None,
        help=setting.help_for(command),
        rich_help_panel=setting.group,
    )
    return inspect.Parameter(
        setting.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind, option],
    )
