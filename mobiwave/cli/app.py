"""The commands, put together."""

from typing import Annotated

import typer

from mobiwave import __version__
from mobiwave.cli import config, convert, fit, info, reconstruct, simulate

app = typer.Typer(
    help="Decompose ECG and EEG records into Möbius waves.",
    epilog="Try it: mobiwave simulate demo && mobiwave ecg-waves demo",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mobiwave {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


for name, function, example in (
    ("ecg-waves", fit.command("ecg-waves"), "ptb-xl/records500 --out-dir results --resume"),
    ("fit-fmm", fit.command("fit-fmm"), "beat.csv -k 5 --plot beat.png"),
    ("fit-afd", fit.command("fit-afd"), "night.edf --channels Fp1,F7 --window 10 -k 15"),
    ("convert", convert.command, "afd.csv -o fmm.csv"),
    ("reconstruct", reconstruct.command, "waves.csv --components"),
    ("simulate", simulate.command, "demo --heart-rate 75"),
    ("info", info.command, "night.edf"),
    ("config", config.command, "-c holter > settings.yaml"),
):
    app.command(name, epilog=f"Example: mobiwave {name} {example}")(function)
