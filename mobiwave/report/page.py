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
from mobiwave.pipeline.tables.features import ISOELECTRIC_MS
from mobiwave.report import distributions, figures, groups, labels, models, records
from mobiwave.report.distributions import QUANTITIES
from mobiwave.report.folder import FolderTables
from mobiwave.report.labels import LabelSource
from mobiwave.settings import configure
from mobiwave.settings.declared import AFFECT_RESULTS, Settings, declarations
from mobiwave.version import __version__

__all__ = ["LabelSource", "render"]

_FEWEST_FOR_A_HISTOGRAM = 10
"""With fewer records, the distributions are those of their beats."""
_MOST_BEAT_MODELS = 5000
"""More beats than these, evenly spaced, would not change the histograms of their parameters."""
_SCRIPTS = "beat.js", "groups.js", "page.js"


def render(path: Path, label_source: LabelSource | None = None) -> str:
    """Return the report of the output folder at `path`, as HTML."""
    folder = FolderTables(path)
    is_ecg = folder.run.command == "ecg-waves"
    episodes = folder.read("episodes", records.EPISODES) if folder.has("episodes") else None
    if is_ecg:
        rows = records.of_ecgs(folder, episodes)
        population, sample = "records", rows
        if len(rows) < _FEWEST_FOR_A_HISTOGRAM and folder.has("beats"):
            population = "good beats"
            sample = folder.read("beats", {"segment": int, **records.BEATS}).filter(records.IS_GOOD)
    else:
        population, sample = "segments", records.segments_of_fits(folder)
        rows = records.of_fits(sample)
    found = labels.read(label_source, rows["record"].to_list()) if label_source else None
    beats = models.of_records(folder, rows) if is_ecg else models.NO_MODELS

    shown = list(
        figures.of_ecgs(folder, rows, episodes) if is_ecg else figures.of_fits(folder, rows, sample)
    )
    reasons = dict.fromkeys(figure.why_missing for each in shown for figure in each.figures)
    for reason in filter(None, reasons):
        warn(f"some pictures are left out: {reason}")

    errors, warnings = folder.messages("error"), folder.messages("warning")
    data = _table(rows, errors, warnings, shown, found, episodes)
    data["qrsSpanMs"] = folder.qrs_span_ms
    data["comparison"] = found and groups.compare(folder, found, rows, beats)
    with_histograms = {name: each for name, each in QUANTITIES.items() if each.has_histogram}
    script = '"use strict";\n' + "\n".join(map(_asset, _SCRIPTS))
    return _template().render(
        name=name_as_text(path.resolve().name),
        run=folder.run,
        date=folder.date,
        version=__version__,
        settings=_changed_settings(folder),
        is_estimated=is_ecg and not folder.has("summary"),
        counts=_counts(rows, errors, warnings),
        n_done=len(rows),
        flags=distributions.flag_counts(rows),
        episodes=distributions.episode_totals(episodes),
        meanings=distributions.FLAG_MEANINGS,
        failures=distributions.causes(errors),
        warnings=distributions.causes(warnings),
        labels=found,
        population=f"{len(sample):,} {population}",
        histograms=distributions.histograms(sample, with_histograms),
        parameters=_parameter_histograms(folder, beats, sample),
        data=data,
        models=models.packed(beats, rows["record"].to_list()),
        shown=shown,
        style=_asset("page.css"),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _parameter_histograms(
    folder: FolderTables, beats: pl.DataFrame, sample: pl.DataFrame
) -> dict[str, list[distributions.Histogram]]:
    """Bin the Möbius parameters of the records, beats or segments in `sample`, by section."""
    if folder.run.command == "fit-fmm" and folder.has("waves"):
        rows, sections = models.parameters_of_fits(folder)
    elif "segment" not in sample:
        rows, sections = models.parameters(beats)
    elif folder.has("waves"):
        spaced = sample.gather_every(1 + len(sample) // _MOST_BEAT_MODELS)
        chosen = spaced.select("record", "segment", "qrs_ms")
        rows, sections = models.parameters(models.of_beats(folder, chosen))
        if not folder.has("fiducials"):
            rows = rows.drop("^center_ms_.*$")  # they would count from an estimated QRS onset
    else:
        return {}
    binned = {title: distributions.histograms(rows, each) for title, each in sections.items()}
    return {title: histograms for title, histograms in binned.items() if histograms}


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
    totals = {
        "n_beats": "beats",
        "n_atrial_beats": "atrial",
        "n_ventricular_beats": "ventricular",
        "n_blocked_p": "blocked P",
        "n_segments": "segments",
    }
    for name in distributions.with_values(rows, QUANTITIES):
        if name in totals:
            further[totals[name]] = int(rows[name].sum())
    # A count of 0 is left out, since it may only mean that the folder does not say.
    return counts | {word: count for word, count in further.items() if count}


def _table(
    rows: pl.DataFrame,
    errors: pl.DataFrame,
    warnings: pl.DataFrame,
    shown: list[figures.RecordFigures],
    found: labels.Labels | None,
    episodes: pl.DataFrame | None,
) -> dict[str, Any]:
    """Build the table of records for page.js. Each distinct message is stored once."""
    quantities = distributions.with_values(rows, QUANTITIES)
    numbers = [
        pl.col(name)
        .cast(float)
        .fill_nan(None)
        .round(each.decimals)
        .cast(float if each.decimals else int)
        for name, each in quantities.items()
    ]
    messages: dict[str, int] = {}
    notes: dict[str, list[int]] = {}
    for record, message in pl.concat([errors, warnings]).iter_rows():
        index = messages.setdefault(printable(message), len(messages))
        notes.setdefault(record, []).append(index)
    anchors = {each.record: f"picture-{number}" for number, each in enumerate(shown, 1)}

    def entry(record: str, flags: list[str], values: list[float | None]) -> list[Any]:
        own_groups = list(map(printable, found.groups.get(record, []))) if found else []
        extras = notes.get(record, []), anchors.get(record), own_groups
        return [printable(record), values, flags, *extras]

    entries = []
    for record, flags, *values in rows.select("record", records.FLAGS, *numbers).iter_rows():
        words = [word for word in flags.split(";") if word]
        entries.append(entry(record, [*words, "warning"] if record in notes else words, values))
    entries += [entry(record, ["failed"], [None] * len(numbers)) for record in errors["record"]]
    return {
        "columns": [[quantity.heading, quantity.decimals] for quantity in quantities.values()],
        "messages": list(messages),
        "records": entries,
        "episodes": distributions.episode_totals(episodes, by_record=True),
        "isoelectricMs": ISOELECTRIC_MS,
        "flagMeanings": distributions.FLAG_MEANINGS,
    }
