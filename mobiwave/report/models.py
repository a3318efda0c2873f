"""Each record's modelled beat, from the Möbius parameters in a folder's tables.

The models are a data frame with a row for each lead of each record. Times are in ms from the QRS
onset, and the beat runs from `start_ms` for `period_ms`.
"""

import base64
import gzip
import json
import math

import numpy as np
import polars as pl

from mobiwave.core.arrays import TAU, Floats
from mobiwave.io.leads import STANDARD_LEADS, standard_lead
from mobiwave.io.tables.cells import printable
from mobiwave.io.tables.schema import LABELS
from mobiwave.pipeline.tables.features import ModelledBeats
from mobiwave.report.distributions import Quantity
from mobiwave.report.folder import FolderTables
from mobiwave.report.records import IS_GOOD

MOST_LEADS = 12
_TYPICAL_QRS_MS = 90.0
"""The QRS duration of a beat in a folder that tells neither that nor its onset."""
_ROWS_AT_ONCE = 500
_STEPS = 400
"""The page stores heights in whole steps, of which a record's largest has about so many. That is
finer than a pixel of its drawing, and keeps 20,000 records within 10 MB."""

_TIMING = {
    "center_ms": Quantity("Centre of {} (ms)"),
    "width_ms": Quantity("Width of {} (ms)"),
    "alpha": Quantity("α of {} (rad)", decimals=2, turn=TAU),
    "omega": Quantity("ω of {}", decimals=3),
}
"""The parameters that the leads of a beat share, unless each lead was fitted alone."""

Sections = dict[str, dict[str, Quantity]]
"""How some columns are shown, under the titles of their sections."""


def _of_waves(*parameters: str) -> list[str]:
    return [f"{name}_{wave}" for name in parameters for wave in LABELS]


_NUMBERS = ["start_ms", "period_ms", *_of_waves(*_TIMING, "A", "beta")]
_COLUMNS = {"record": str, "segment": int, "lead": str, "unit": str} | dict.fromkeys(
    _NUMBERS, float
)
"""`segment` is empty where the parameters are medians over the good beats."""
NO_MODELS = pl.DataFrame(schema=_COLUMNS)
SUMMARY_PARAMETERS = dict.fromkeys(
    _of_waves(*_TIMING)
    + [f"{name}_{lead}" for name in _of_waves("A", "beta") for lead in STANDARD_LEADS],
    float,
)


def of_records(folder: FolderTables, records: pl.DataFrame) -> pl.DataFrame:
    """Take the medians in `summary`, or else the parameters of one typical beat in `waves`.

    The summary serves if it has all the record's leads, with the poles that they share.
    """
    medians = NO_MODELS
    if folder.has("summary") and not folder.run.settings.get("per_channel"):
        medians = _of_summary(folder)
    if not folder.has("waves"):
        return medians
    counts = medians.group_by("record").len()
    if folder.has("leads"):
        fitted = folder.read("leads", {"r2": float}).drop_nulls().group_by("record").len("wanted")
        counts = counts.join(fitted, on="record")
    else:
        counts = counts.with_columns(wanted=len(STANDARD_LEADS))
    whole = counts.filter(pl.col("len") >= pl.col("wanted"))
    others = records.join(whole, on="record", how="anti")["record"]
    if others.is_empty():
        return medians
    typical = _typical_beats(folder, others)
    return pl.concat([medians.join(whole, on="record", how="semi"), of_beats(folder, typical)])


def _of_summary(folder: FolderTables) -> pl.DataFrame:
    rows = folder.read("summary", {"unit": str, **SUMMARY_PARAMETERS})
    # A wave's width is 4 atan(ω) / 2π of the period, which the summary does not state.
    periods = [pl.col(f"width_ms_{w}") * TAU / 4 / pl.col(f"omega_{w}").arctan() for w in LABELS]
    rows = rows.with_columns(period_ms=pl.concat_list(periods).list.median())
    rows = rows.with_columns(start_ms=pl.col("center_ms_R") - _centre_in_period("R"), segment=None)
    leads = [
        rows.rename({f"{name}_{lead}": name for name in _of_waves("A", "beta")})
        .with_columns(lead=pl.lit(lead))
        .select(*_COLUMNS)
        for lead in STANDARD_LEADS
    ]
    return _complete(pl.concat(leads))


def _centre_in_period(wave: str) -> pl.Expr:
    return (pl.col(f"alpha_{wave}") + math.pi) % TAU / TAU * pl.col("period_ms")


def _complete(rows: pl.DataFrame) -> pl.DataFrame:
    known = rows.select(*_COLUMNS).cast(dict(NO_MODELS.schema))  # type: ignore[arg-type]
    has_wave = pl.any_horizontal(pl.col(_of_waves("A")).is_not_null())
    return known.filter(has_wave, pl.col("start_ms").is_finite(), pl.col("period_ms") > 0)


def _typical_beats(folder: FolderTables, records: pl.Series) -> pl.DataFrame:
    """Find each record's good beat whose QRS duration and R² rank nearest to the middle.

    The median duration is one of the commonest shape. If no beat is good, all of them count.
    """
    table = "beats" if folder.has("beats") else "waves"
    columns = {"record": str, "segment": int, "qrs_ms": float, "r2": float, "flags": str}
    with folder.scanning(table, columns) as rows:
        rows = rows.filter(pl.col("record").is_in(records.implode())).drop_nulls("r2")
        rows = rows.group_by("record", "segment").agg(
            pl.col("qrs_ms", "r2").mean(), good=IS_GOOD.all()
        )
        beats = rows.collect(engine="streaming")
    beats = beats.filter(pl.col("good") == pl.col("good").max().over("record"))
    ranks = pl.col("qrs_ms", "r2").rank()
    distance = pl.sum_horizontal((ranks - ranks.mean()).abs())
    chosen = pl.col("segment", "qrs_ms").sort_by(distance, "segment").first()
    return beats.group_by("record").agg(chosen)


def _with_qrs_onsets(folder: FolderTables, beats: pl.DataFrame) -> pl.DataFrame:
    """Add each beat's `onset_s`: the median over its leads, or empty without `fiducials`."""
    if not folder.has("fiducials"):
        return beats.with_columns(onset_s=pl.lit(None, pl.Float64))
    keys = {"record": str, "segment": int}
    with folder.scanning("fiducials", {**keys, "wave": str, "onset_s": float}) as rows:
        own = rows.filter(wave="QRS").join(beats.lazy(), on=list(keys), how="semi")
        onsets = own.group_by(*keys).agg(pl.median("onset_s")).collect(engine="streaming")
    return beats.join(onsets, on=list(keys), how="left")


def of_beats(folder: FolderTables, beats: pl.DataFrame) -> pl.DataFrame:
    """Read from `waves` the models of some beats, given as `record`, `segment`, `qrs_ms`."""
    beats = _with_qrs_onsets(folder, beats)
    parameters = "A", "alpha", "beta", "omega"
    columns = {"record": str, "segment": int, "channel": str, "wave": str, "unit": str}
    with folder.scanning(
        "waves", columns | dict.fromkeys((*parameters, "start_s", "duration_s"), float)
    ) as rows:
        chosen = rows.join(beats.lazy(), on=["record", "segment"], maintain_order="left")
        waves = chosen.collect(engine="streaming")
    leads = waves.group_by("record", "segment", "channel", maintain_order=True).agg(
        pl.col("unit").first(),
        *(
            pl.col(name).filter(pl.col("wave") == wave).first().alias(f"{name}_{wave}")
            for name in parameters
            for wave in LABELS
        ),
        qrs_ms=pl.col("qrs_ms").first().fill_null(_TYPICAL_QRS_MS),
        start_ms=1000 * (pl.col("start_s") - pl.col("onset_s")).first(),
        period_ms=1000 * pl.col("duration_s").first(),
    )
    # Where the onset is unknown, the middle of the waves Q, R and S is that of the QRS.
    middle_ms = pl.mean_horizontal(map(_centre_in_period, "QRS")).median().over("record", "segment")
    start_ms = pl.coalesce("start_ms", pl.col("qrs_ms") / 2 - middle_ms)
    leads = leads.with_columns(lead=lead_names(leads), start_ms=start_ms)
    for wave in LABELS:
        width_ms = pl.col(f"omega_{wave}").arctan() * 4 / TAU * pl.col("period_ms")
        leads = leads.with_columns(
            (pl.col("start_ms") + _centre_in_period(wave)).alias(f"center_ms_{wave}"),
            width_ms.alias(f"width_ms_{wave}"),
        )
    return _complete(leads)


def _modelled(models: pl.DataFrame) -> ModelledBeats:
    """Take each row for a record of one lead."""
    return ModelledBeats(lambda name: models[name.removesuffix("_")].to_numpy(), leads=[""])


def curves(models: pl.DataFrame, times_ms: Floats) -> Floats:
    """Evaluate the models as (rows, times). Beyond its beat a curve keeps its last level."""
    parts = []
    for rows in models.iter_slices(_ROWS_AT_ONCE):
        start_ms, period_ms = rows.select("start_ms", "period_ms").to_numpy().T[..., None]
        parts.append(_modelled(rows).curve(times_ms.clip(start_ms, start_ms + period_ms))[:, 0])
    return np.concatenate(parts)


def comparable(models: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Split the models by lead, for the commonest leads in the commonest unit."""
    rows = in_commonest_unit(models)
    return commonest_leads(rows.unique(["record", "segment", "lead"], keep="first"))


def lead_names(rows: pl.DataFrame) -> pl.Series:
    """Spell each `channel` that is a standard lead in the standard way."""
    labels = rows["channel"]
    return labels.replace(
        {label: standard_lead(label) or label for label in labels.drop_nulls().unique()}
    )


def commonest_leads(rows: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Split rows by their `lead`, and keep the commonest leads. The standard ones come first."""
    leads = sorted(rows.partition_by("lead"), key=lambda own: (-len(own), own["lead"][0]))
    by_name = {own["lead"][0]: own for own in leads[:MOST_LEADS]}
    return {name: by_name[name] for name in STANDARD_LEADS if name in by_name} | by_name


def parameters(models: pl.DataFrame, is_signed: bool = False) -> tuple[pl.DataFrame, Sections]:
    """Give each beat's parameters a row, and describe its columns: the timing, then each lead's.

    With `is_signed`, height and skew replace A and β, and α and ω are left to centre and width.
    """
    alphas = (pl.col(name) for name in _of_waves("alpha"))
    rows = models.group_by("record", "segment", maintain_order=True).agg(
        pl.col(_of_waves("center_ms", "width_ms", "omega")).median(),
        *(pl.arctan2(alpha.sin().mean(), alpha.cos().mean()) % TAU for alpha in alphas),
    )
    timing = {name: each for name, each in _TIMING.items() if not is_signed or "_ms" in name}
    sections = {"Position and width": _quantities(timing, "")}
    signed = pl.from_numpy(_heights_and_skews(models), _of_waves("height", "skew"), orient="row")
    for lead, own in comparable(models.hstack(signed)).items():
        shape = _shape(own, _of_waves("A"), f" of {{}} in {lead}", is_signed)
        sections[f"Amplitude and shape in lead {lead}"] = _quantities(shape, f"_{lead}")
        own = own.select("record", "segment", pl.col(_of_waves(*shape)).name.suffix(f"_{lead}"))
        rows = rows.join(own, on=["record", "segment"], how="left", nulls_equal=True)
    return rows, sections


def _heights_and_skews(models: pl.DataFrame) -> Floats:
    beats = _modelled(models)
    return np.hstack([beats.height[:, 0], beats.skew[:, 0]])


def parameters_of_fits(folder: FolderTables) -> tuple[pl.DataFrame, Sections]:
    """Do what `parameters` does for the waves of `fit-fmm`, which have no labels."""
    numbers = dict.fromkeys(("A", "alpha", "beta", "omega"), float)
    rows = in_commonest_unit(folder.read("waves", {"unit": str, **numbers}).drop_nulls("A"))
    if rows.is_empty():
        return rows, {}
    timing = {"alpha": Quantity("α (rad)", 2, turn=TAU), "omega": Quantity("ω", 3)}
    return rows, {"All waves in all channels": _shape(rows, ["A"], "", is_signed=False) | timing}


def _shape(
    rows: pl.DataFrame, amplitudes: list[str], which: str, is_signed: bool
) -> dict[str, Quantity]:
    """Describe a wave's two linear parameters, with three digits for a large amplitude."""
    large = rows.select(pl.max_horizontal(amplitudes).median()).item() or 1
    decimals = max(0, 2 - math.floor(math.log10(large)))
    unit = f" ({rows['unit'][0]})" if rows["unit"][0] else ""
    if is_signed:
        return {
            name: Quantity(f"{name.title()}{which}{unit}", decimals) for name in ("height", "skew")
        }
    return {
        "A": Quantity(f"A{which}{unit}", decimals),
        "beta": Quantity(f"β{which} (rad)", decimals=2, turn=TAU),
    }


def in_commonest_unit(rows: pl.DataFrame) -> pl.DataFrame:
    """Keep the rows whose amplitudes can be compared."""
    rows = rows.with_columns(pl.col("unit").fill_null(""))
    return rows.filter(pl.col("unit") == pl.col("unit").mode().min())


def _quantities(patterns: dict[str, Quantity], suffix: str) -> dict[str, Quantity]:
    return {
        f"{name}_{wave}{suffix}": each._replace(heading=each.heading.replace("{}", wave, 1))
        for name, each in patterns.items()
        for wave in LABELS
    }


def packed(models: pl.DataFrame, records: list[str]) -> str:
    """Encode the model of each of `records` for beat.js, as JSON, gzipped and in base 64.

    A model is null, or `[segment, leads, timings, shapes]`:

    - A lead is `[name, unit, step]`.
    - A timing is the beat's start and period, and then the waves' centres, widths and ω. There is
      one, or one for each lead. An absent wave has a width of 0.
    - A lead's shape is the waves' heights and then their skews, in whole steps.
    """
    shapes = _heights_and_skews(models)
    largest = pl.col("largest").max().over("record", "unit").replace(0, 1)
    models = models.with_row_index().with_columns(largest=np.abs(shapes).max(axis=1))
    models = models.with_columns(step=(largest / _STEPS).round_sig_figs(1))
    in_steps = (shapes / models["step"].to_numpy()[:, None]).round().astype(int)
    timing = pl.col("start_ms", "period_ms", *_of_waves("center_ms", "width_ms", "omega"))
    timings = models.select(timing.round_sig_figs(4).fill_null(0)).to_numpy()
    by_record = models.group_by("record").agg(
        pl.first("segment"), "index", "lead", pl.col("unit").fill_null(""), "step"
    )
    encoded = {}
    for record, segment, rows, names, units, steps in by_record.iter_rows():
        leads = list(zip(map(printable, names), map(printable, units), steps, strict=True))
        timed = rows[:1] if (timings[rows] == timings[rows[0]]).all() else rows
        model = [segment, leads, timings[timed].tolist(), in_steps[rows].tolist()]
        encoded[record] = json.dumps(model, separators=(",", ":"))
    text = f"[{','.join(encoded.get(record, 'null') for record in records)}]"
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()
