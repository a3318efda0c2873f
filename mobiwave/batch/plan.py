"""From the inputs to the tasks of a run: its share of them, and the names of their side files."""

import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from mobiwave.errors import SettingsError
from mobiwave.io.file_types import split_key
from mobiwave.io.inputs import Input
from mobiwave.io.tables import cells
from mobiwave.pipeline.job import Task
from mobiwave.plots import require_matplotlib
from mobiwave.settings.declared import Settings

ANNOTATION_EXTENSION = "pqrst"
PICTURE_SUFFIXES = ".png", ".svg", ".pdf"
MAX_STEM_LENGTH = 200
"""Leaves room for a suffix within the 255 bytes of a file's name."""
_RECORD_SUFFIX = re.compile(
    r"\.(edf|bdf|rec|csv|tsv|txt|tab|asc|dcm|xml|scp|vhdr|set|fif"
    r"|npy|npz|mat|h5|hdf5?|parquet|pq)(\.gz)?$",
    re.IGNORECASE,
)
_ANY_SUFFIX = re.compile(r"\.[a-z]{3,4}$")


class Plan:
    """The tasks of a run in input order. They are made on demand, since there may be a million."""

    def __init__(self, inputs: Iterable[Input], settings: Settings) -> None:
        self._settings = settings
        self._working_folder = str(Path.cwd())
        self._names: list[str] = []
        self._bases: list[str] = []
        self._n_inputs = 0
        """The number of inputs in all shards together."""
        self._name_clashes: set[str] = set()
        """The paths whose side files would be named like those of an earlier input."""
        self._stems: set[str] = set()
        self._accumulates = False
        self.add(inputs)

    def add(self, inputs: Iterable[Input]) -> Iterator[Task]:
        """Append inputs, and return their tasks."""
        settings = self._settings
        n_before = len(self)
        shard, n_shards = settings.shard or (1, 1)
        for entry in inputs:
            if self._n_inputs % n_shards == shard - 1:
                self._names.append(entry.name)
                self._bases.append(entry.base)
            self._n_inputs += 1
            if settings.plot or settings.annotations:
                stem = _stem(entry).casefold()
                if stem in self._stems:
                    self._name_clashes.add(entry.path)
                self._stems.add(stem)
        self._refuse_shared_names()
        return self._tasks(n_before)

    def keep_clear_of(self, side_files: Mapping[str, str]) -> None:
        """Give no side file the name of one that belongs to another record, of an earlier run."""
        self._accumulates = True
        owners = {Path(path).name.casefold(): name for path, name in side_files.items()}
        for task, name, base in zip(self, self._names, self._bases, strict=True):
            for path in task.side_files:
                if owners.get(Path(path).name.casefold(), task.name) != task.name:
                    self._name_clashes.add(Input(name, base).path)

    def _refuse_shared_names(self) -> None:
        if len(set(self._bases)) < 2:
            return
        name, count = Counter(self._names).most_common(1)[0]
        if count > 1:
            raise SettingsError(f"{name} names one record in the list and another as an argument")

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[Task]:
        return self._tasks(0)

    def _tasks(self, start: int) -> Iterator[Task]:
        for index in range(start, len(self)):
            name = self._names[index]
            entry = Input(name, self._bases[index])
            is_url = "://" in entry.path  # left as it is, for the reader to refuse
            yield Task(
                name=cells.name_as_text(name),
                source=entry.path if is_url else self._absolute(entry.path),
                plot=self._plot_path(entry),
                annotations=self._annotations_path(entry),
            )

    def _absolute(self, *parts: str) -> str:
        return os.path.join(self._working_folder, *parts)  # noqa: PTH118

    def _plot_path(self, entry: Input) -> str | None:
        plot = self._settings.plot
        if not plot:
            return None
        if not names_a_picture(plot):
            return self._absolute(plot, f"{self._own_stem(entry)}.png")
        if self._n_inputs == 1 and not self._accumulates:
            return self._absolute(plot)
        prefix, _, extension = plot.rpartition(".")
        return self._absolute(f"{prefix}_{self._own_stem(entry)}.{extension}")

    def _annotations_path(self, entry: Input) -> str | None:
        folder = self._settings.annotations
        if not folder:
            return None
        return self._absolute(folder, f"{self._own_stem(entry)}.{ANNOTATION_EXTENSION}")

    def _own_stem(self, entry: Input) -> str:
        stem = _stem(entry)
        if entry.path in self._name_clashes:
            return f"{stem}_{zlib.crc32(os.fsencode(entry.path)):08x}"
        return stem

    def prepare_folders(self) -> None:
        """Make the folders of the side files, or refuse before any work is done."""
        folders = []
        if self._settings.annotations:
            folders.append(Path(self._settings.annotations))
        if self._settings.plot:
            require_matplotlib("--plot")
            folders.append(_folder_of_plots(self._settings.plot))
        for folder in folders:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SettingsError(f"{folder}: {error.strerror}") from None


def _folder_of_plots(plot: str) -> Path:
    if names_a_picture(plot):
        return Path(plot).parent
    if _ANY_SUFFIX.search(plot) and not Path(plot).is_dir():
        raise SettingsError(f"--plot {plot}: the formats are {', '.join(PICTURE_SUFFIXES)}")
    return Path(plot)


def names_a_picture(path: str) -> bool:
    return path.lower().endswith(PICTURE_SUFFIXES)


def _stem(entry: Input) -> str:
    """Make a name that WFDB programs accept as a record's: `exams_7` for `exams.npy#7`."""
    path, key = split_key(entry.path)
    stem = _RECORD_SUFFIX.sub("", Path(path).name) + ("" if key is None else f"_{key}")
    return re.sub(r"[^\w-]", "_", stem)[:MAX_STEM_LENGTH]
