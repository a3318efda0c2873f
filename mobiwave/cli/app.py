"""The commands, put together."""

import sys
from collections.abc import Container
from importlib import import_module
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from mobiwave.cli.messages import reporting
from mobiwave.io import writing
from mobiwave.settings.declared import GROUPS
from mobiwave.version import __version__


class _Entry(NamedTuple):
    function: str
    """As `module.name`, within this package."""
    summary: str
    example: str


COMMANDS = {
    "ecg-waves": _Entry(
        function="fit.ecg_waves",
        summary="Find beats, fit and label their P, Q, R, S and T waves, and measure them.",
        example="ptb-xl/records500 --out-dir results --resume",
    ),
    "fit-fmm": _Entry(
        function="fit.fit_fmm",
        summary="Fit K Möbius waves to each beat, window or whole signal.",
        example="beat.csv -k 5 --plot beat.png",
    ),
    "fit-afd": _Entry(
        function="fit.fit_afd",
        summary="Fit K terms of an adaptive Fourier decomposition to each segment.",
        example="night.edf --channels Fp1,F7 --window 10 -k 15",
    ),
    "convert": _Entry(
        function="convert.command",
        summary="Turn AFD coefficients into FMM parameters, or back, and check the result.",
        example="afd.csv -o fmm.csv",
    ),
    "reconstruct": _Entry(
        function="reconstruct.command",
        summary="Turn a table of parameters into samples: the fitted signal, or each component.",
        example="waves.csv --components",
    ),
    "report": _Entry(
        function="report.command",
        summary="Write one HTML page that shows an output folder, and print its path.",
        example="results -o report.html",
    ),
    "denoise": _Entry(
        function="denoise.command",
        summary="Write an ECG or an EEG without its noise.",
        example="noisy.edf -o clean.edf --baseline keep",
    ),
    "simulate": _Entry(
        function="simulate.command",
        summary="Write a synthetic 12-lead ECG with its true parameters, and print its path.",
        example="demo --heart-rate 75",
    ),
    "info": _Entry(
        function="info.command",
        summary="Show a record's channels, rates, units, length and gaps.",
        example="night.edf",
    ),
    "config": _Entry(
        function="config.command",
        summary="Print the settings in force as commented YAML, ready to edit.",
        example="-c holter > settings.yaml",
    ),
}


def run(arguments: list[str] | None = None) -> None:
    """Run a command line. Only the command that it names is loaded, to start sooner.

    By default Typer reads the process's own arguments, and on Windows expands their wildcards.
    """
    first = next(iter(sys.argv[1:] if arguments is None else arguments), None)
    if first in COMMANDS:
        app = build([first])
    elif first in ("-h", "--help", "--version"):
        app = build([])
    else:  # a mistake, or the shell's completion
        app = build()
    with reporting(), writing.naming("stdout"):  # for a help or a version that cannot be written
        app(arguments, prog_name="mobiwave")


def build(loaded: Container[str] = COMMANDS) -> typer.Typer:
    """Build the application. A command that is not `loaded` is only listed."""
    app = typer.Typer(
        help="Decompose ECG and EEG records into Möbius waves.",
        epilog="Try it: mobiwave simulate demo && mobiwave ecg-waves demo",
        no_args_is_help=True,
        rich_markup_mode=None,  # rich's help takes longer to import than all the rest to run
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name, entry in COMMANDS.items():
        register = app.command(
            name,
            cls=_GroupedCommand,
            help=entry.summary,
            short_help=entry.summary,
            epilog=f"mobiwave {name} {entry.example}",
        )
        register(_load(entry) if name in loaded else lambda: None)
    return app


def _load(entry: _Entry) -> Any:
    module, function = entry.function.split(".")
    return getattr(import_module(f"mobiwave.cli.{module}"), function)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mobiwave {__version__}", flush=True)
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def _in_one_style(help_text: str) -> str:
    """Reword Typer's `[default: 500.0; 50<=x<=5000]` as the settings' help words a default."""
    text, _, notes = help_text.partition("  [")
    for note in notes.removesuffix("]").split("; "):
        if note.startswith("default: "):
            text += f" Default: {note.removeprefix('default: ').removesuffix('.0')}."
        elif note == "required":
            text += " Required."
    return text


class _GroupedCommand(TyperCommand):
    """Lists the options under their groups, and leaves the example on one line."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {
            title: [] for title in ("Arguments", *GROUPS, "Options")
        }
        for parameter in self.get_params(ctx):
            row = parameter.get_help_record(ctx)
            if row is None:
                continue
            flags, text = row
            if parameter.param_type_name == "argument":
                groups["Arguments"].append((str(parameter.metavar), _in_one_style(text)))
            else:
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                groups.setdefault(title, []).append((flags, _in_one_style(text)))
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  {self.epilog}\n")
