"""The tables and their columns. Every format has the same ones, in this order."""

from typing import Literal

from mobiwave.io.leads import STANDARD_LEADS

FORMAT_VERSION = 1
Format = Literal["csv", "csv.gz", "json", "jsonl", "parquet"]
Schema = dict[str, type]
"""A table's columns in order, each with the type of its cells: str, int or float."""

LABELS = "P", "Q", "R", "S", "T"
PARAMETERS = "M", "A", "alpha", "beta", "omega"
INTERVALS = "rr_ms", "p_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"
BEAT_COUNTS = "n_ectopic_beats", "n_ventricular_beats", "n_noisy_beats", "n_paced_beats"
ATRIAL_COUNTS = "n_atrial_beats", "n_blocked_p"
DEFLECTIONS = "p_amp", "q_amp", "r_amp", "s_amp", "st_j", "st_60", "t_amp", "q_ms"
LEVEL_TIMES_MS = 10, 20, 30, 40, 50, 60, 80, 100, 120, 160, 200, 250, 300, 350
"""The times from the QRS onset at which `features` has the model's level."""
LATE_QRS_TIMES_MS = 80, 100, 120


def _numbers(*names: str) -> Schema:
    return dict.fromkeys(names, float)


def _per_label(name: str) -> Schema:
    return _numbers(*(f"{name}_{label}" for label in LABELS))


def _per_lead(*names: str) -> Schema:
    return _numbers(*(f"{name}_{lead}" for name in names for lead in STANDARD_LEADS))


def _per_label_and_lead(name: str) -> Schema:
    return _per_lead(*_per_label(name))


_SEGMENT: Schema = {"record": str, "segment": int}
_CHANNEL: Schema = {**_SEGMENT, "channel": str}
_EXTENT: Schema = {"start_s": float, "duration_s": float, "n_samples": int}
_RHYTHM: Schema = {"readable_s": float, **dict.fromkeys(ATRIAL_COUNTS, int), "longest_rr_ms": float}

RELEASED_WAVES: Schema = {
    **_CHANNEL,
    "wave": int,
    **_numbers(*PARAMETERS, "center_s", "peak_s", "trough_s", "r2_wave", "r2"),
    **_EXTENT,
    "unit": str,
}
"""How every table of waves begins. The columns of `CONFIDENCE` come straight after these."""
WAVES: Schema = {**RELEASED_WAVES, "width_s": float}
LABELLED_WAVES: Schema = {**WAVES, "wave": str}
CONFIDENCE = _numbers(*(f"{name}_{part}" for name in PARAMETERS for part in ("se", "low", "high")))
COEFFICIENTS: Schema = {
    **_CHANNEL,
    "k": int,
    **_numbers("a_re", "a_im", "c_re", "c_im", "r2"),
    **_EXTENT,
    "unit": str,
}
SEGMENTS: Schema = {**_SEGMENT, **_EXTENT, "components": int, "r2": float, "flags": str}
FIDUCIALS: Schema = {
    **_CHANNEL,
    "wave": str,
    **_numbers("onset_s", "peak_s", "offset_s", "amplitude"),
    "unit": str,
}
BEATS: Schema = {**_SEGMENT, **_numbers("qrs_s", *INTERVALS, "r2"), "flags": str, "blocked_p": int}
SUMMARY: Schema = {
    "record": str,
    "n_beats": int,
    **_numbers("heart_rate_bpm", *INTERVALS, "r2"),
    **_per_label("alpha"),
    **_per_label("omega"),
    **_per_label_and_lead("A"),
    **_per_label_and_lead("beta"),
    "n_good_beats": int,
    "unit": str,
    **_per_label("center_ms"),
    **_per_label("width_ms"),
    **_numbers("pr_global_ms", "qrs_global_ms", "qt_global_ms", "qtc_bazett_ms"),
    **_numbers("p_axis_deg", "qrs_axis_deg", "t_axis_deg"),
    **dict.fromkeys(BEAT_COUNTS, int),
    "flags": str,
    **_RHYTHM,
}
LEADS: Schema = {
    "record": str,
    "channel": str,
    **_numbers(*DEFLECTIONS, "noise", "r2"),
    "unit": str,
    "flags": str,
}
TREND: Schema = {
    "record": str,
    "start_s": float,
    "clock": str,
    **dict.fromkeys(("n_beats", "n_good_beats", *BEAT_COUNTS), int),
    **_numbers("heart_rate_bpm", "sdnn_ms", "rmssd_ms", *INTERVALS),
    **_RHYTHM,
}
EPISODES: Schema = {
    "record": str,
    **_numbers("start_s", "duration_s"),
    "clock": str,
    "kind": str,
    "n_beats": int,
}
FEATURES: Schema = {
    "record": str,
    "rr_ms": float,
    "has_p": int,
    **_per_label("center_ms"),
    **_per_label("width_ms"),
    **_per_label_and_lead("height"),
    **_per_label_and_lead("skew"),
    **_per_lead(*(f"level_{time_ms}ms" for time_ms in LEVEL_TIMES_MS)),
    **_per_lead("qrs_max", "qrs_min", "t_level"),
    **_per_lead("qrs_upright_ratio", "qrs_initial_ratio", "t_to_qrs_ratio"),
    **_numbers("voltage_sokolow_lyon", "voltage_cornell", "voltage_gubner"),
    **_numbers("voltage_precordial", "voltage_total"),
    **_numbers("qrs_leftward", "qrs_downward", "qrs_t_cosine", "qrs_spread_ms"),
    **_numbers(*(f"qrs_share_after_{time_ms}ms" for time_ms in LATE_QRS_TIMES_MS)),
}
SAMPLES: Schema = {**_CHANNEL, "sample": int, **_numbers("time_s", "value"), "unit": str}
COMPONENTS: Schema = {**_CHANNEL, "component": str, **SAMPLES}
INSTANTANEOUS: Schema = {**COMPONENTS, **_numbers("amplitude", "frequency_hz")}
CHANNELS: Schema = {
    "record": str,
    "index": int,
    "channel": str,
    "kind": str,
    "lead": str,
    "fs": float,
    "unit": str,
    "file_unit": str,
    "n_samples": int,
    "duration_s": float,
    "gaps": str,
    "status": str,
}
ERRORS: Schema = {"record": str, "error": str}
WARNINGS: Schema = {"record": str, "warning": str}

# The first table of each command is its default.
TABLES: dict[str, dict[str, Schema]] = {
    "ecg-waves": {
        "waves": LABELLED_WAVES,
        "fiducials": FIDUCIALS,
        "beats": BEATS,
        "summary": SUMMARY,
        "leads": LEADS,
        "trend": TREND,
        "features": FEATURES,
        "episodes": EPISODES,
    },
    "fit-fmm": {"waves": WAVES, "segments": SEGMENTS},
    "fit-afd": {"coefficients": COEFFICIENTS, "segments": SEGMENTS},
}


def of(command: str, table: str, with_intervals: bool = False) -> Schema:
    """Return the columns of one of a fitting command's tables."""
    columns = TABLES[command][table]
    if table == "waves" and with_intervals:
        # A key keeps its first place, and takes its last value.
        return RELEASED_WAVES | CONFIDENCE | columns
    return columns
