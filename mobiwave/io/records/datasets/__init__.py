"""Data sets: files that may hold many records, each of which is called `FILE#N` or `FILE#ID`.

`containers` and `matlab` find the arrays in a file, `arrays` tells which holds the signals and
what its axes mean, and `rows` reads a table with a record in each row. A record's samples are read
only when it is opened.
"""

import os
import warnings
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from mobiwave.errors import InputError, MobiwaveWarning, warn
from mobiwave.io import file_types
from mobiwave.io.hints import Hints
from mobiwave.io.records.datasets import arrays, containers, rows
from mobiwave.io.records.datasets.dataset import DataSet
from mobiwave.io.records.datasets.variable import in_memory
from mobiwave.io.records.stored import StoredRecord
from mobiwave.io.stamps import Stamp, stamp_or_absent


def record_keys(path: str, hints: Hints) -> Iterable[str] | None:
    """Return what follows the `#` in the name of each record of a file, if it has several.

    A file that cannot be read counts as one record, so that opening it says why.
    """
    try:
        dataset, _ = _opened(stamp_or_absent(os.path.abspath(path)), hints)  # noqa: PTH100
    except InputError:
        return None
    return dataset.keys() if dataset.n_records > 1 else None


def open_member(path: str, key: str | None, hints: Hints) -> StoredRecord:
    """Open the record of this number or id or, without one, the file's only record."""
    dataset, messages = _opened(stamp_or_absent(path), hints)
    index = dataset.index_of(key)
    for message in messages:  # a record has the same warnings whichever process opens it
        warn(message)
    return dataset.open_record(index)


def open_array(values: NDArray[Any], hints: Hints) -> StoredRecord:
    """Open the one record of an array in memory."""
    dataset = arrays.open_arrays({"": in_memory(values)}, hints)
    return dataset.open_record(dataset.index_of(None))


@lru_cache(maxsize=1)  # a file's records follow each other
def _opened(stamp: Stamp, hints: Hints) -> tuple[DataSet, list[str]]:
    """Open a data set, and return its warnings too."""
    path = stamp[0]
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", MobiwaveWarning)
        if file_types.suffix_of(path) in file_types.ARRAY_SUFFIXES:
            dataset = arrays.open_arrays(containers.find_variables(path), hints)
        else:
            dataset = rows.open_rows(path, hints)
    return dataset, [str(each.message) for each in caught]
