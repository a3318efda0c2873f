"""From the inputs to the tasks of a run: its share of them, and the names of their side files."""

import importlib.util
import itertools
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from mobiwave.errors import SettingsError
from mobiwave.io.inputs import Input
from mobiwave.io.tables import cells
from mobiwave.pipeline.job import Task
from mobiwave.settings.declared import Settings

ANNOTATION_EXTENSION = "pqrst"
PICTURE_SUFFIXES = ".png", ".svg", ".pdf"
_RECORD_SUFFIX = re.compile(r"\.(edf|bdf|rec|csv|tsv|txt|tab|asc)$", re.IGNORECASE)


class Plan:
    """The tasks in input order. They are made on demand, since there may be a million."""

    def __init__(self, inputs: Iterable[Input], settings: Settings) -> None:
        share, of = settings.shard or (1, 1)
        self._settings, self._folder = settings, str(Path.cwd())
        self._names: list[str] = []
        self._bases: list[str] = []
        self._clashes: set[str] = set()
        taken, self._total = set(), 0
        for self._total, entry in enumerate(inputs, 1):
            if settings.plot or settings.annotations:
                if (stem := _stem(entry.name).casefold()) in taken:
                    self._clashes.add(entry.path)
                taken.add(stem)
            if (self._total - share) % of == 0:
                self._names.append(entry.name)
                self._bases.append(entry.base)
        if len(set(self._bases)) > 1 and (twice := Counter(self._names).most_common(1)[0])[1] > 1:
            raise SettingsError(
                f"{twice[0]} names one record in the list and another as an argument"
            )

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[Task]:
        for entry in itertools.starmap(Input, zip(self._names, self._bases, strict=True)):
            path = entry.path if "://" in entry.path else self._absolute(entry.path)
            yield Task(cells.name_as_text(entry.name), path, *self._side_files(entry))

    def _absolute(self, *parts: str) -> str:
        return os.path.join(self._folder, *parts)  # noqa: PTH118

    def _side_files(self, entry: Input) -> tuple[str | None, str | None]:
        plot, folder = self._settings.plot, self._settings.annotations
        if not (plot or folder):
            return None, None
        stem = _stem(entry.name)
        if entry.path in self._clashes:  # records in different folders may share a name
            stem += f"_{zlib.crc32(os.fsencode(entry.path)):08x}"
        if plot and not _names_a_picture(plot):
            plot = f"{plot}/{stem}.png"
        elif plot and self._total > 1:
            plot = f"{plot[:-4]}_{stem}{plot[-4:]}"
        marks = folder and self._absolute(folder, f"{stem}.{ANNOTATION_EXTENSION}")
        return plot and self._absolute(plot), marks

    def prepare_folders(self) -> None:
        """Make the folders of the side files, or refuse before any work is done."""
        plot, folder = self._settings.plot, self._settings.annotations
        if plot and importlib.util.find_spec("matplotlib") is None:
            raise SettingsError("--plot needs Matplotlib: install mobiwave with the extra [plot]")
        if (
            plot
            and not _names_a_picture(plot)
            and re.search(r"\.[a-z]{3,4}$", plot)
            and not Path(plot).is_dir()
        ):
            raise SettingsError(f"--plot {plot}: the formats are {', '.join(PICTURE_SUFFIXES)}")
        for path in filter(
            None, [folder, Path(plot).parent if plot and _names_a_picture(plot) else plot]
        ):
            try:
                Path(path).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise SettingsError(f"{path}: {error.strerror}") from None


def _names_a_picture(path: str) -> bool:
    return path.lower().endswith(PICTURE_SUFFIXES)


def _stem(name: str) -> str:
    """A name that WFDB programs take for a record's."""
    return re.sub(r"[^\w-]", "_", _RECORD_SUFFIX.sub("", Path(name).name))[:200]
