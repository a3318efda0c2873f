"""`reconstruct`."""

from typing import Annotated, Any

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import SettingsError
from mobiwave.io.tables import schema
from mobiwave.settings import configure


def command(
    paths: options.Tables,
    components: Annotated[
        bool,
        typer.Option("--components", help="Give each component and the constant, not their sum."),
    ] = False,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MAX_SEGMENT_SAMPLES,
            metavar="N",
            help="Samples per segment. Unset: the table's n_samples.",
        ),
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="SD", help="Add white noise, to simulate from a model.")
    ] = 0.0,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="The seed of that noise.")] = 0,
    output: options.Output = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    """Turn a table of parameters into samples: the fitted signal, or each component."""
    from mobiwave.cli import tables
    from mobiwave.cli.output import Destination
    from mobiwave.pipeline import convert, stored_models

    def results(each: tables.Loaded) -> convert.Results:
        return convert.reconstructed(
            stored_models.models(each.table), components, samples, noise, seed
        )

    with reporting(quiet) as messages:
        if not 0 <= noise < 1e100 or (noise and components):
            raise SettingsError("--noise is a number from 0 up, and does not go with --components")
        destination = Destination(output, configure.load(None, flags).format, paths)
        layout = ("components", schema.COMPONENTS) if components else ("samples", schema.SAMPLES)
        tables.write(tables.load(paths, messages), results, destination, layout, messages)


options.with_settings(command, ["format"])
