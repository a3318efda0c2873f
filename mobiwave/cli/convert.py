"""`convert`."""

from typing import Annotated, Any, Literal

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.cli.output import Destination
from mobiwave.settings import configure


def command(
    paths: options.Tables,
    to: Annotated[
        Literal["fmm", "afd"] | None,
        typer.Option(help="The form to give. Default: the one that the table is not in."),
    ] = None,
    output: options.Output = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    from mobiwave.cli import tables  # it loads NumPy and Polars, which --help does without

    with reporting(quiet) as messages:
        destination = Destination(output, configure.load(None, flags).format, paths)
        tables.convert(paths, to, destination, messages)


options.with_settings(command, ["format"])
