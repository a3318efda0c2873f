"""The commands, put together."""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from mobiwave import __version__
from mobiwave.settings.declared import GROUPS

# Each command's module, and the arguments of its example.
_COMMANDS = {
    "ecg-waves": ("fit", "ptb-xl/records500 --out-dir results --resume"),
    "fit-fmm": ("fit", "beat.csv -k 5 --plot beat.png"),
    "fit-afd": ("fit", "night.edf --channels Fp1,F7 --window 10 -k 15"),
    "convert": ("convert", "afd.csv -o fmm.csv"),
    "reconstruct": ("reconstruct", "waves.csv --components"),
    "simulate": ("simulate", "demo --heart-rate 75"),
    "info": ("info", "night.edf"),
    "config": ("config", "-c holter > settings.yaml"),
}


class _Grouped(TyperCommand):
    """Lists the options under their groups, and leaves the example on one line."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *GROUPS)}
        for parameter in self.get_params(ctx):
            group = getattr(parameter, "rich_help_panel", None) or "Options"
            if row := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                name = str(parameter.metavar) if is_argument else row[0]
                groups.setdefault("Arguments" if is_argument else group, []).append((name, row[1]))
        for name, rows in groups.items():
            if rows:
                with formatter.section(name):
                    formatter.write_dl(rows, col_max=24)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\nExample:\n  {self.epilog}\n")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mobiwave {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def build(wanted: str | None = None) -> typer.Typer:
    """The application. If `wanted` is a command, the others are left out, to start sooner."""
    app = typer.Typer(
        help="Decompose ECG and EEG records into Möbius waves.",
        epilog="Try it: mobiwave simulate demo && mobiwave ecg-waves demo",
        no_args_is_help=True,
        rich_markup_mode=None,  # rich's help takes longer to import than all the rest to run
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name in [wanted] if wanted in _COMMANDS else _COMMANDS:
        module, example = _COMMANDS[name]
        function = import_module(f"mobiwave.cli.{module}").command
        function = function(name) if module == "fit" else function
        summary = function.__doc__
        app.command(name, cls=_Grouped, short_help=summary, epilog=f"mobiwave {name} {example}")(
            function
        )
    return app
