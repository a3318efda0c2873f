"""`denoise`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.io.hints import Hints
from mobiwave.settings import configure


class BaselineChoice(StrEnum):
    """The values of `--baseline`."""

    REMOVE = "remove"
    KEEP = "keep"


def command(
    record: Annotated[
        str, typer.Argument(metavar="INPUT", show_default=False, help="An ECG or an EEG record.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            readable=False,
            help="The cleaned record: an .edf or a .csv name, or a WFDB record's name.",
        ),
    ],
    baseline: Annotated[
        BaselineChoice,
        typer.Option(
            metavar="remove|keep",
            case_sensitive=False,
            help="Remove the baseline wander below 0.5 Hz, or keep it to overlay the input.",
        ),
    ] = BaselineChoice.REMOVE,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    from mobiwave.pipeline import denoise

    with reporting(quiet) as messages:
        settings = configure.load(None, flags)
        denoise.write(record, output, settings, keep_baseline=baseline is BaselineChoice.KEEP)
        messages.note(f"wrote {output}")


options.with_settings(
    command, ["channels", "start", "stop", *Hints._fields, "unit", "time_scale"], "denoise"
)
