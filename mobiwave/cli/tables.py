"""Run `convert` and `reconstruct`: read tables of parameters, and write what follows from them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple

import numpy as np

from mobiwave.batch.progress import collecting
from mobiwave.cli.messages import Messages
from mobiwave.cli.output import Destination
from mobiwave.errors import InputError
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.io.tables.parameter_files import ParameterFile, parameter_files
from mobiwave.io.tables.schema import Schema
from mobiwave.pipeline.convert import OUTPUTS, converted, other_form
from mobiwave.pipeline.reconstruct import Reconstruction, reconstructed
from mobiwave.pipeline.stored_models import Form, StoredModels

__all__ = ["Reconstruction", "convert", "reconstruct"]


class OpenTable(NamedTuple):
    """An input that holds models."""

    name: str
    form: Form
    batches: Iterator[StoredModels]


Results = Iterator[Rows | InputError]


def convert(
    paths: list[str], to: Form | None, destination: Destination, messages: Messages
) -> None:
    """Write every table in the form `to`, or else in the other form than that of the first."""
    tables = _open_tables(paths, messages)
    first = next(tables, None)
    if first is None:
        return
    target = to or other_form(first.form)

    def results_of(table: OpenTable) -> Results:
        if table.form == target:
            raise InputError(f"it is in the {target.upper()} form already")
        for batch in table.batches:
            yield from converted(batch)

    _write(chain([first], tables), results_of, destination, OUTPUTS[target], messages)


def reconstruct(
    paths: list[str],
    request: Reconstruction,
    seed: int,
    destination: Destination,
    messages: Messages,
) -> None:
    """Write the samples of every table. The noise of each starts from the seed."""

    def results_of(table: OpenTable) -> Results:
        random = np.random.default_rng(seed)
        for batch in table.batches:
            yield from reconstructed(batch, request, random)

    _write(_open_tables(paths, messages), results_of, destination, request.table, messages)


def _open_tables(paths: list[str], messages: Messages) -> Iterator[OpenTable]:
    """Yield the inputs whose first models can be read, and report the others."""
    for file in parameter_files(paths, sys.stdin.buffer):
        batches = _batches(file)
        first = None
        with _reporting_on(file.name, messages):
            first = next(batches)
        if first is not None:
            yield OpenTable(file.name, first.form, chain([first], batches))


def _write(
    tables: Iterator[OpenTable],
    results_of: Callable[[OpenTable], Results],
    destination: Destination,
    output: tuple[str, Schema],
    messages: Messages,
) -> None:
    """Write the results of all the tables as one, with the `output`'s name and columns."""
    with destination.open(*output, messages) as sink:
        for table in tables:
            with _reporting_on(table.name, messages):
                for result in results_of(table):
                    if isinstance(result, InputError):
                        messages.finish(table.name, str(result), [])
                    else:
                        sink.write(frames.encode(result, destination.form))
                        messages.done += 1


def _batches(file: ParameterFile) -> Iterator[StoredModels]:
    has_models = False
    for batch in file.batches:
        models = StoredModels(batch)
        if len(models):
            has_models = True
            yield models
    if not has_models:
        raise InputError("it has a header, but no rows of parameters")


@contextmanager
def _reporting_on(name: str, messages: Messages) -> Iterator[None]:
    """Print warnings, and an error that ends the reading of a table, after its name."""
    warnings: list[str] = []
    try:
        with collecting(warnings):
            yield
    except InputError as error:
        messages.finish(name, str(error), [])
    for text in warnings:
        messages.warn(f"{name}: {text}")
