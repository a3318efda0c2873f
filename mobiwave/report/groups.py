"""Compare groups of records: their modelled beats, and the quantities that differ most."""

import itertools
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mobiwave.core.arrays import Bools, Floats
from mobiwave.io.tables.cells import printable
from mobiwave.pipeline.tables import features
from mobiwave.report import distributions, models
from mobiwave.report.distributions import Quantity
from mobiwave.report.folder import FolderTables
from mobiwave.report.labels import Labels

MOST_GROUPS = 12
_N_LISTED = 10
_MOST_ALIKE = 3
"""A quantity is listed for no more leads, or one finding would fill the table."""
_FEWEST_VALUES = 3
"""With fewer on either side, the variance of an effect cannot be estimated."""
_Z_95 = 1.959964
_POINTS_PER_BEAT, _POINTS_PER_QRS = 100, 60
_WAVE_PARAMETERS = "rr_ms", "has_p", "center_ms", "width_ms", "height", "skew"
"""The features that the other two tables of differences already cover."""

_OF_THE_TABLE = (
    "heart_rate_bpm",
    "pr_ms",
    "qrs_ms",
    "qt_ms",
    "qtc_ms",
    "qrs_axis_deg",
    "r2",
    "atrial_percent",
    "ventricular_percent",
)
_OF_THE_SUMMARY = {
    "p_ms": Quantity("P duration (ms)"),
    "p_axis_deg": Quantity("P axis (°)", turn=360),
    "t_axis_deg": Quantity("T axis (°)", turn=360),
}
_OF_A_LEAD = {
    **{f"{wave.lower()}_amp": Quantity(f"{wave} amplitude in {{}} (mV)", 2) for wave in "PQRST"},
    "st_j": Quantity("ST at J in {} (mV)", 3),
    "st_60": Quantity("ST at J + 60 ms in {} (mV)", 3),
    "q_ms": Quantity("Q duration in {} (ms)"),
}


class Effect(NamedTuple):
    """Cliff's δ = P(x > y) − P(x < y), with its 95% confidence interval."""

    delta: float
    low: float
    high: float


def cliffs_delta(x: Floats, y: Floats) -> Effect:
    """Compare two sorted samples.

    δ is 2p − 1, where p is the area under the ROC curve. The interval is Wilson's for a proportion
    p, at the sample size that has DeLong's variance, so it stays within ±1. It is somewhat too
    narrow where small samples hardly overlap.
    """
    of_x, of_y = _shares_below(x, y), _shares_below(y, x)
    p = of_x.mean()
    variance = of_x.var(ddof=1) / len(x) + of_y.var(ddof=1) / len(y)
    k = _Z_95**2 * (variance / (p * (1 - p)) if variance > 1e-20 else 1 / min(len(x), len(y)))
    centre, half = p + k / 2, np.sqrt(k * p * (1 - p) + k**2 / 4)
    return Effect(2 * p - 1, 2 * (centre - half) / (1 + k) - 1, 2 * (centre + half) / (1 + k) - 1)


def _shares_below(x: Floats, y: Floats) -> Floats:
    """Return the share of the sorted `y` below each `x`. A tie counts half."""
    return np.asarray((y.searchsorted(x, "left") + y.searchsorted(x, "right")) / (2 * len(y)))


def _measurements(
    folder: FolderTables, rows: pl.DataFrame
) -> tuple[pl.DataFrame, dict[str, Quantity]]:
    """Add to the rows of the records the deflections in each lead, and list what is compared."""
    if folder.run.command != "ecg-waves":
        return rows, distributions.QUANTITIES
    quantities = {name: distributions.QUANTITIES[name] for name in _OF_THE_TABLE} | _OF_THE_SUMMARY
    if not folder.has("leads"):
        return rows, quantities
    leads = folder.read("leads", {"channel": str, "unit": str} | dict.fromkeys(_OF_A_LEAD, float))
    leads = leads.filter(pl.col("unit") == "mV").with_columns(lead=models.lead_names(leads))
    for lead, own in models.commonest_leads(leads.unique(["record", "lead"], keep="first")).items():
        for name, each in _OF_A_LEAD.items():
            quantities[f"{name}_{lead}"] = each._replace(heading=each.heading.format(lead))
        own = own.select("record", pl.col(*_OF_A_LEAD).name.suffix(f"_{lead}"))
        rows = rows.join(own, on="record", how="left")
    return rows, quantities


def _features(folder: FolderTables) -> tuple[pl.DataFrame, dict[str, Quantity]]:
    """Work out the columns of the table `features` that describe the model's curve."""
    if not folder.has("summary"):
        return pl.DataFrame(schema={"record": str}), {}
    columns = {"unit": str, "rr_ms": float} | models.SUMMARY_PARAMETERS
    summary = models.in_commonest_unit(folder.read("summary", columns))
    values = features.of_summary(lambda name: summary[name].to_numpy())
    values = {name: each for name, each in values.items() if not name.startswith(_WAVE_PARAMETERS)}
    quantities = {name: Quantity(name, decimals=3) for name in values}
    return pl.DataFrame({"record": summary["record"], **values}), quantities


def compare(
    folder: FolderTables, labels: Labels, rows: pl.DataFrame, beats: pl.DataFrame
) -> dict[str, Any]:
    """Compare each group with each other one and with all the rest, for groups.js.

    `rows` has a row for each record, and `beats` holds the records' models.
    """
    members: dict[str, list[str]] = defaultdict(list)
    for record, groups in labels.groups.items():
        for group in groups:
            members[group].append(record)
    names = sorted(members, key=lambda name: (-len(members[name]), name))[:MOST_GROUPS]

    is_labelled = pl.col("record").is_in(pl.Series(list(labels.groups), dtype=pl.String).implode())
    beats = beats.filter(is_labelled)
    rows, measured = _measurements(folder, rows.filter(is_labelled))
    parameters, sections = models.parameters(beats, is_signed=True)
    of_curves, derived = _features(folder)
    for table in (parameters, of_curves):
        rows = rows.join(table, on="record", how="left")
    fitted = {name: each for section in sections.values() for name, each in section.items()}
    kinds = {"Möbius parameter": fitted, "Measurement": measured, "Feature of the model": derived}

    inside = [rows["record"].is_in(members[name]).to_numpy() for name in names]
    sides = {f"{index} rest": (own, ~own) for index, own in enumerate(inside)}
    for (first, one), (second, other) in itertools.combinations(enumerate(inside), 2):
        sides[f"{first} {second}"] = one & ~other, other & ~one
    tables = {kind: _differences(rows, quantities, sides) for kind, quantities in kinds.items()}
    return {
        "groups": [[printable(name), len(members[name])] for name in names],
        "nHidden": len(members) - len(names),
        "pairs": {
            pair: {
                "counts": [int(side.sum()) for side in both],
                "tables": [[kind, found[pair]] for kind, found in tables.items() if found[pair]],
            }
            for pair, both in sides.items()
        },
        **_median_beats(beats, [members[name] for name in names], folder.qrs_span_ms),
    }


class Difference(NamedTuple):
    """How a quantity differs between two sides."""

    name: str
    medians: list[float]
    effect: Effect


def _differences(
    rows: pl.DataFrame, quantities: dict[str, Quantity], sides: dict[str, tuple[Bools, Bools]]
) -> dict[str, list[list[Any]]]:
    """Tabulate for each pair of sides the quantities that differ most."""
    found: dict[str, list[Difference]] = {pair: [] for pair in sides}
    for name, quantity in distributions.with_values(rows, quantities).items():
        values = distributions.on_a_line(rows[name].cast(pl.Float64).to_numpy(), quantity)
        order = np.argsort(values)[: np.isfinite(values).sum()]
        ordered = values[order]
        for pair, both in sides.items():
            x, y = (ordered[side[order]] for side in both)
            if min(len(x), len(y)) >= _FEWEST_VALUES:
                medians = [(z[(len(z) - 1) // 2] + z[len(z) // 2]) / 2 for z in (x, y)]
                found[pair].append(Difference(name, medians, cliffs_delta(x, y)))

    def row(name: str, medians: list[float], effect: Effect) -> list[Any]:
        quantity = quantities[name]
        return [printable(quantity.heading), *map(quantity.text, medians), *np.round(effect, 3)]

    return {pair: [row(*each) for each in _largest(own)] for pair, own in found.items()}


def _largest(differences: list[Difference]) -> list[Difference]:
    """Choose those whose intervals lie furthest from no effect."""
    chosen = []
    n_alike: Counter[str] = Counter()
    for each in sorted(differences, key=lambda each: min(-each.effect.low, each.effect.high)):
        without_lead = each.name.rpartition("_")[0]
        n_alike[without_lead] += 1
        if n_alike[without_lead] <= _MOST_ALIKE:
            chosen.append(each)
    return chosen[:_N_LISTED]


def _median_beats(
    beats: pl.DataFrame, groups: list[list[str]], qrs_span_ms: tuple[float, float]
) -> dict[str, Any]:
    """Take the quartiles of each group's curves at each time, over the median period."""
    if beats.is_empty():
        return {"times": [], "leads": []}
    start_ms, period_ms = beats.select("start_ms", "period_ms").median().row(0)
    whole = start_ms + np.linspace(0, period_ms, _POINTS_PER_BEAT)
    outside = whole[(whole < qrs_span_ms[0]) | (whole > qrs_span_ms[1])]
    times_ms = np.union1d(outside, np.linspace(*qrs_span_ms, _POINTS_PER_QRS)).round(2)
    leads = []
    for lead, rows in models.comparable(beats).items():
        curves = models.curves(rows, times_ms)
        decimals = 3 - int(np.floor(np.log10(np.median(np.ptp(curves, axis=1)) or 1)))
        bands = []
        for records in groups:
            own = curves[rows["record"].is_in(records).to_numpy()]
            quartiles = np.quantile(own, [0.25, 0.5, 0.75], axis=0) if len(own) else np.empty(0)
            bands.append(quartiles.round(decimals).tolist())
        leads.append({"name": printable(lead), "unit": printable(rows["unit"][0]), "bands": bands})
    return {"times": times_ms.tolist(), "leads": leads}
