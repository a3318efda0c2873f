"""`simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.errors import SettingsError
from mobiwave.io import writing
from mobiwave.settings import parsers

MIN_LENGTH_S = 1


def command(
    record: Annotated[
        Path | None,
        typer.Argument(
            metavar="RECORD",
            show_default=False,
            help="A WFDB record's name, or a .csv name. Default: synthetic.",
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="RECORD", help="The same, as a flag.")
    ] = None,
    seconds: Annotated[
        str, typer.Option(metavar="TIME", help="The record's length, such as 10, 5min or 1:30:00.")
    ] = "10",
    fs: Annotated[
        float, typer.Option(min=50, max=50_000, metavar="HZ", help="The sampling rate.")
    ] = 500,
    heart_rate: Annotated[
        float, typer.Option(min=25, max=240, metavar="BPM", help="Beats a minute.")
    ] = 70,
    noise: Annotated[
        float, typer.Option(min=0, max=10, metavar="MV", help="The noise's standard deviation.")
    ] = 0.01,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The same seed gives the same record.")
    ] = 0,
    quiet: options.Quiet = False,
) -> None:
    from mobiwave.pipeline import simulate

    with reporting(quiet) as messages:
        if record and output:
            raise SettingsError("give the record's name once")
        path = record or output or Path("synthetic")
        written, truth = simulate.write(path, _length_s(seconds), fs, heart_rate, noise, seed)
        with writing.naming("stdout"):
            print(written, flush=True)
        messages.note(f"wrote the synthetic record {written}, and its true parameters to {truth}")


def _length_s(text: str) -> float:
    try:
        length_s = parsers.seconds(text)
    except SettingsError as error:
        raise SettingsError(f"--seconds: {text!r} is not valid: {error}") from None
    if length_s < MIN_LENGTH_S:
        raise SettingsError(f"--seconds: {text!r} is less than {MIN_LENGTH_S} s")
    return length_s
