"""What `convert` and `reconstruct` share: reading tables, and writing what follows from them."""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mobiwave.batch.faults import collecting
from mobiwave.cli.messages import Messages
from mobiwave.cli.output import Destination
from mobiwave.errors import InputError
from mobiwave.io.tables import frames
from mobiwave.io.tables.parameters import Parameters
from mobiwave.io.tables.schema import Schema
from mobiwave.pipeline import stored_models
from mobiwave.pipeline.convert import Results
from mobiwave.pipeline.stored_models import Form


class Loaded(NamedTuple):
    name: str
    table: Parameters
    form: Form


def load(paths: list[str], messages: Messages) -> Iterator[Loaded]:
    """The tables that can be read. The others are reported."""
    tables = stored_models.read_tables(paths, sys.stdin.buffer)
    while True:
        warnings: list[str] = []
        with collecting(warnings):
            name, table = next(tables, ("", None))
        if table is None:
            return
        for text in warnings:
            messages.warn(f"{name}: {text}")
        try:
            if isinstance(table, InputError):
                raise table
            yield Loaded(name, table, stored_models.form_of(table))
        except InputError as error:
            messages.finish(name, str(error), [])


def write(
    loaded: Iterator[Loaded],
    results: Callable[[Loaded], Results],
    destination: Destination,
    layout: tuple[str, Schema],
    messages: Messages,
) -> None:
    with destination.open(*layout, messages) as sink:
        for each in loaded:
            warnings: list[str] = []
            with collecting(warnings):
                for result in results(each):
                    if isinstance(result, InputError):
                        messages.finish(each.name, str(result), [])
                    else:
                        sink.write(frames.encode(result, destination.form))
                        messages.done += 1
            for text in warnings:
                messages.warn(f"{each.name}: {text}")
