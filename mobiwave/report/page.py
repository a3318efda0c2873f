"""Put the report together."""

import base64
import hashlib
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from mobiwave.errors import warn
from mobiwave.io.tables.cells import name_as_text, printable
from mobiwave.report import distributions, figures, records
from mobiwave.report.folder import FolderTables
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings, declarations
from mobiwave.version import __version__

_FEWEST_FOR_A_HISTOGRAM = 10
"""With fewer records, the distributions are those of their beats."""


def render(path: Path) -> str:
    """Return the report of the output folder at `path`, as HTML."""
    folder = FolderTables(path)
    if folder.run.command == "ecg-waves":
        rows = records.of_ecgs(folder)
        shown = list(figures.of_ecgs(folder, rows))
        population, sample = "records", rows
        if len(rows) < _FEWEST_FOR_A_HISTOGRAM and folder.has("beats"):
            population = "good beats"
            sample = folder.read("beats", records.BEATS).filter(records.IS_GOOD)
    else:
        population, sample = "segments", records.segments_of_fits(folder)
        rows = records.of_fits(sample)
        shown = list(figures.of_fits(folder, rows, sample))
    reasons = dict.fromkeys(figure.why_missing for each in shown for figure in each.figures)
    for reason in filter(None, reasons):
        warn(f"some pictures are left out: {reason}")

    errors, warnings = folder.messages("error"), folder.messages("warning")
    script = _asset("page.js")
    return _template().render(
        name=name_as_text(path.resolve().name),
        run=folder.run,
        version=__version__,
        settings=_changed_settings(folder),
        is_estimated=folder.run.command == "ecg-waves" and not folder.has("summary"),
        counts=_counts(rows, errors, warnings),
        n_done=len(rows),
        flags=distributions.flag_counts(rows),
        failures=distributions.causes(errors),
        warnings=distributions.causes(warnings),
        population=f"{len(sample):,} {population}",
        histograms=distributions.histograms(sample),
        table=_table(rows, errors, warnings, shown),
        shown=shown,
        style=_asset("page.css"),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _template() -> jinja2.Template:
    """Load the template, which escapes its values so that names and messages stay text."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(base64=_base64, printable=printable, grouped="{:,}".format)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_asset("page.html"))


def _changed_settings(folder: FolderTables) -> dict[str, Any]:
    """Return the settings that affect the results and are not at their defaults."""
    defaults = configure.as_plain(configure.for_command(Settings(), folder.run.command))
    declared = declarations()
    return {
        name: value
        for name, value in folder.run.settings.items()
        if name in declared and declared[name].group in AFFECT_RESULTS and value != defaults[name]
    }


def _counts(rows: pl.DataFrame, errors: pl.DataFrame, warnings: pl.DataFrame) -> dict[str, int]:
    counts = {"records": len(rows) + len(errors), "done": len(rows), "failed": len(errors)}
    further = {
        "flagged": len(rows.filter(records.FLAGS != "")),
        "with warnings": warnings["record"].n_unique(),
    }
    totals = {"n_beats": "beats", "n_ventricular_beats": "ventricular", "n_segments": "segments"}
    for name in distributions.known_quantities(rows):
        if name in totals:
            further[totals[name]] = int(rows[name].sum())
    # A count of 0 is left out, since it may only mean that the folder does not say.
    return counts | {word: count for word, count in further.items() if count}


def _table(
    rows: pl.DataFrame,
    errors: pl.DataFrame,
    warnings: pl.DataFrame,
    shown: list[figures.RecordFigures],
) -> dict[str, Any]:
    """Build the table of records for page.js. Each distinct message is stored once."""
    quantities = distributions.known_quantities(rows)
    numbers = [
        pl.col(name).cast(pl.Float64).fill_nan(None).round(quantity.decimals)
        for name, quantity in quantities.items()
    ]
    messages: dict[str, int] = {}
    notes: dict[str, list[int]] = {}
    for record, message in pl.concat([errors, warnings]).iter_rows():
        index = messages.setdefault(printable(message), len(messages))
        notes.setdefault(record, []).append(index)
    anchors = {each.record: f"picture-{number}" for number, each in enumerate(shown, 1)}

    def entry(record: str, flags: list[str], values: list[float | None]) -> list[Any]:
        return [printable(record), values, flags, notes.get(record, []), anchors.get(record)]

    entries = []
    for record, flags, *values in rows.select("record", records.FLAGS, *numbers).iter_rows():
        words = [word for word in flags.split(";") if word]
        entries.append(entry(record, [*words, "warning"] if record in notes else words, values))
    entries += [entry(record, ["failed"], [None] * len(numbers)) for record in errors["record"]]
    return {
        "columns": [[quantity.heading, quantity.decimals] for quantity in quantities.values()],
        "messages": list(messages),
        "records": entries,
    }
