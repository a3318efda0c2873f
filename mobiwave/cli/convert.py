"""`convert`."""

import itertools
from typing import Annotated, Any, Literal

import typer

from mobiwave.cli import options
from mobiwave.cli.exits import Exit
from mobiwave.cli.messages import reporting
from mobiwave.errors import InputError
from mobiwave.settings import configure


def command(
    paths: options.Tables,
    to: Annotated[
        Literal["fmm", "afd"] | None,
        typer.Option(help="The form to give. Unset: the other one than the table's."),
    ] = None,
    output: options.Output = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Turn AFD coefficients into FMM parameters, or back, and check the result."""
    from mobiwave.cli import tables
    from mobiwave.cli.output import Destination
    from mobiwave.pipeline import convert, stored_models

    with reporting(quiet) as messages:
        destination = Destination(output, configure.load(None, flags).format, paths)
        loaded = tables.load(paths, messages)
        first = next(loaded, None)
        if first is None:
            raise SystemExit(Exit.FAILED.value)
        target = to or ("fmm" if first.form == "afd" else "afd")

        def results(each: tables.Loaded) -> convert.Results:
            if each.form == target:
                return iter([InputError(f"it is in the {target.upper()} form already")])
            return convert.converted(stored_models.models(each.table), target)

        tables.write(
            itertools.chain([first], loaded),
            results,
            destination,
            convert.OUTPUTS[target],
            messages,
        )


options.with_settings(command, ["format"])
