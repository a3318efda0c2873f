"""`reconstruct`."""

from typing import Annotated, Any

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.cli.output import Destination
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.errors import SettingsError
from mobiwave.settings import configure

_LARGEST_NOISE = 1e100


def command(
    paths: options.Tables,
    components: Annotated[
        bool,
        typer.Option("--components", help="Give each component and the constant, not their sum."),
    ] = False,
    instantaneous: Annotated[
        bool,
        typer.Option("--instantaneous", help="Add each component's amplitude and frequency_hz."),
    ] = False,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MAX_SEGMENT_SAMPLES,
            metavar="N",
            help="Samples per segment. Default: the table's n_samples.",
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
    from mobiwave.cli import tables  # it loads NumPy and Polars, which --help does without

    with reporting(quiet) as messages:
        if not 0 <= noise < _LARGEST_NOISE or (noise and components):
            raise SettingsError("--noise is a number from 0 up, and does not go with --components")
        if instantaneous and not components:
            raise SettingsError("--instantaneous describes each component: add --components")
        destination = Destination(output, configure.load(None, flags).format, paths)
        asked = tables.Reconstruction(
            components=components, instantaneous=instantaneous, n_samples=samples, noise_sd=noise
        )
        tables.reconstruct(paths, asked, seed, destination, messages)


options.with_settings(command, ["format"])
