"""The commands, put together."""

from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand

from mobiwave import __version__
from mobiwave.cli.messages import reporting
from mobiwave.io import writing
from mobiwave.settings.declared import GROUPS


class _Entry(NamedTuple):
    function: str
    """As `module.name`, within this package."""
    example: str


COMMANDS = {
    "ecg-waves": _Entry("fit.ecg_waves", "ptb-xl/records500 --out-dir results --resume"),
    "fit-fmm": _Entry("fit.fit_fmm", "beat.csv -k 5 --plot beat.png"),
    "fit-afd": _Entry("fit.fit_afd", "night.edf --channels Fp1,F7 --window 10 -k 15"),
    "convert": _Entry("convert.command", "afd.csv -o fmm.csv"),
    "reconstruct": _Entry("reconstruct.command", "waves.csv --components"),
    "simulate": _Entry("simulate.command", "demo --heart-rate 75"),
    "info": _Entry("info.command", "night.edf"),
    "config": _Entry("config.command", "-c holter > settings.yaml"),
}


def run(arguments: list[str]) -> None:
    """Run a command line. Only the command that it names is loaded, to start sooner."""
    names = list(COMMANDS)
    if arguments and arguments[0] in (*COMMANDS, "--version"):
        names = [name for name in COMMANDS if name == arguments[0]]
    with reporting(), writing.naming("stdout"):  # for a help or a version that cannot be written
        build(names)(arguments, prog_name="mobiwave")


def build(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The application, with these commands."""
    app = typer.Typer(
        help="Decompose ECG and EEG records into Möbius waves.",
        epilog="Try it: mobiwave simulate demo && mobiwave ecg-waves demo",
        no_args_is_help=True,
        rich_markup_mode=None,  # rich's help takes longer to import than all the rest to run
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name in names:
        entry = COMMANDS[name]
        module, function_name = entry.function.split(".")
        function = getattr(import_module(f"mobiwave.cli.{module}"), function_name)
        register = app.command(
            name,
            cls=_GroupedCommand,
            short_help=function.__doc__,
            epilog=f"mobiwave {name} {entry.example}",
        )
        register(function)
    return app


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
            if parameter.param_type_name == "argument":
                _, text = row
                groups["Arguments"].append((str(parameter.metavar), text))
            else:
                title = getattr(parameter, "rich_help_panel", None) or "Options"
                groups.setdefault(title, []).append(row)
        for title, rows in groups.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows, col_max=24)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  {self.epilog}\n")
