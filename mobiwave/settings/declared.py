"""Every setting, declared once. The flags, their help and the YAML template all come from here."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from mobiwave.core.fit.restrictions import Restriction
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.io.limits import MAX_RATE_HZ
from mobiwave.io.tables import schema
from mobiwave.io.tables.schema import Format

Command = Literal["ecg-waves", "fit-fmm", "fit-afd"]
ECG: tuple[Command, ...] = ("ecg-waves",)
FMM: tuple[Command, ...] = ("fit-fmm",)
AFD: tuple[Command, ...] = ("fit-afd",)
FITS = FMM + AFD
ALL = ECG + FITS

# The first of each is the command's default.
TABLES: dict[Command, tuple[str, ...]] = {command: tuple(schema.TABLES[command]) for command in ALL}
METHODS: dict[Command, tuple[str, ...]] = {
    "fit-fmm": ("hybrid", "backfit"),
    "fit-afd": ("core", "cyclic", "hybrid"),
}
WEIGHTS: dict[Command, str] = {"ecg-waves": "variance", "fit-fmm": "equal", "fit-afd": "equal"}

GROUPS = "Input", "Segments", "Model", "Output", "Running"
READING, SEGMENTS, MODEL, OUTPUT, RUNNING = GROUPS
AFFECT_RESULTS = READING, SEGMENTS, MODEL
"""An output folder refuses a run in which a setting of these groups differs."""


def about(group: str, commands: tuple[Command, ...], metavar: str, text: str, *flags: str) -> Meta:
    """`flags` are the setting's spellings, if they are not just its name."""
    extra = {"group": group, "commands": commands, "metavar": metavar, "flags": flags}
    return Meta(description=text, extra=extra)


Time = Annotated[float, Meta(ge=0, le=1e12)]
Duration = Annotated[float, Meta(gt=0, le=1e12)]
Share = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Weight = Annotated[float, Meta(ge=0, le=1e100)]
Natural = Annotated[int, Meta(ge=0)]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    channels: Annotated[
        tuple[str, ...] | None,
        about(
            READING,
            ALL,
            "LIST",
            "Channels by name, by index from 0, or by kind (ecg, eeg). Unset: ECG for ecg-waves; "
            "otherwise EEG if there is any, else ECG.",
        ),
    ] = None
    start: Annotated[
        Time | None, about(READING, ALL, "S", "Begin this many seconds into the record.")
    ] = None
    stop: Annotated[
        Duration | None, about(READING, ALL, "S", "End before this time, in seconds.")
    ] = None
    fs: Annotated[
        Annotated[float, Meta(gt=0, le=MAX_RATE_HZ)] | None,
        about(READING, ALL, "HZ", "The sampling rate, where the file lacks it or is wrong."),
    ] = None
    unit: Annotated[
        str | None,
        about(
            READING,
            ALL,
            "UNIT",
            "The unit of the file's values, such as uV, where it is missing or wrong.",
        ),
    ] = None
    qrs: Annotated[
        Annotated[str, Meta(pattern=r"^\w+$")] | None,
        about(
            READING,
            ALL,
            "EXT",
            "Take the beats from the record's annotation file with this extension.",
        ),
    ] = None

    beats: Annotated[
        Literal["all", "median"],
        about(SEGMENTS, ECG, "all|median", "Fit every beat, or one median beat per record."),
    ] = "all"
    segment: Annotated[
        Literal["auto", "beats", "window", "whole"],
        about(
            SEGMENTS,
            FITS,
            "auto|beats|window|whole",
            "What one fit covers. auto: windows if a window is set; otherwise a CSV signal whole, "
            "an ECG by beats, other records in 10 s windows.",
        ),
    ] = "auto"
    window: Annotated[
        Duration | None, about(SEGMENTS, FITS, "S", "The length of a window in seconds.")
    ] = None
    periods: Annotated[
        Count, about(SEGMENTS, FITS, "N", "How many periods a segment holds. They are averaged.")
    ] = 1
    period: Annotated[
        Duration | None,
        about(
            SEGMENTS, FITS, "S", "The length of one period in seconds, if it is not the segment's."
        ),
    ] = None

    components: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_COMPONENTS)],
        about(MODEL, FITS, "K", "The number of waves or terms.", "-k", "--components"),
    ] = 5
    target_r2: Annotated[
        Share | None,
        about(
            MODEL,
            FITS,
            "R2",
            "Take the fewest components that reach this R², in place of a fixed K.",
        ),
    ] = None
    method: Annotated[
        Literal["hybrid", "backfit", "core", "cyclic"] | None,
        about(
            MODEL,
            FITS,
            "NAME",
            "fit-fmm: hybrid (default) or backfit. fit-afd: core (default), cyclic or hybrid.",
        ),
    ] = None
    weights: Annotated[
        Literal["equal", "variance", "noise"] | tuple[Weight, ...] | None,
        about(
            MODEL,
            ALL,
            "KIND",
            "How channels count when they share poles: equal, variance, noise, or a number each. "
            "Unset: variance for ecg-waves, otherwise equal.",
        ),
    ] = None
    per_channel: Annotated[bool, about(MODEL, ALL, "", "Give each channel its own poles.")] = False
    penalty: Annotated[
        Annotated[float, Meta(ge=0, le=1)],
        about(
            MODEL,
            ALL,
            "X",
            "Keeps the hybrid method's waves from cancelling each other. 0 turns it off.",
        ),
    ] = 0.01
    poles: Annotated[
        str | None,
        about(MODEL, FITS, "FILE", "Project on the poles of this table instead of searching."),
    ] = None
    grid: Annotated[
        tuple[Natural, Count] | None,
        about(
            MODEL,
            FITS,
            "ANGLES,RINGS",
            "The search grid of core, cyclic and backfit. 0 angles means one per sample.",
        ),
    ] = None
    sweeps: Annotated[Count, about(MODEL, FITS, "N", "The most passes of cyclic and backfit.")] = 20
    post_optimize: Annotated[
        bool, about(MODEL, FMM, "", "Let backfit refine each wave off the grid.")
    ] = True
    repeat_poles: Annotated[
        bool,
        about(
            MODEL,
            AFD,
            "",
            "Let core and cyclic take a pole twice. The result may then not convert.",
        ),
    ] = False
    restrictions: Annotated[
        tuple[Restriction, ...],
        about(
            MODEL,
            FMM,
            "LIMITS",
            "Limits on one wave, such as alpha=6:1,beta=2:4,omega=0.01:0.1,block=1. Give it once "
            "per restricted wave.",
            "--restrict",
        ),
    ] = ()
    confidence: Annotated[
        Share | None,
        about(
            MODEL, FMM, "LEVEL", "Add standard errors and intervals at this level, such as 0.95."
        ),
    ] = None
    autocorrelated: Annotated[
        bool,
        about(MODEL, FMM, "", "Let the intervals allow for AR(1) residuals, as real ECG needs."),
    ] = False

    table: Annotated[
        Literal["waves", "fiducials", "beats", "summary", "coefficients", "segments"] | None,
        about(
            OUTPUT,
            ALL,
            "NAME",
            "ecg-waves: waves (default), fiducials, beats or summary. fit-fmm: waves (default) or "
            "segments. fit-afd: coefficients (default) or segments.",
        ),
    ] = None
    format: Annotated[
        Format | None,
        about(
            OUTPUT,
            ALL,
            "FORMAT",
            "csv, json, jsonl or parquet. Unset: by the output's extension, else csv.",
        ),
    ] = None
    annotations: Annotated[
        str | None,
        about(OUTPUT, ECG, "DIR", "Write a WFDB annotation file per record into this folder."),
    ] = None
    plot: Annotated[
        str | None,
        about(
            OUTPUT,
            ALL,
            "PATH",
            "Draw a picture per record: a .png, .svg or .pdf name, or a folder.",
        ),
    ] = None

    jobs: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None,
        about(
            RUNNING,
            ALL,
            "N",
            "The number of local workers. Unset: the usable cores.",
            "-j",
            "--jobs",
        ),
    ] = None
    timeout: Annotated[
        Annotated[float, Meta(gt=0, le=1e6)],
        about(
            RUNNING,
            ALL,
            "S",
            "Give up on a record when it, or one piece of a long one, takes this many seconds.",
        ),
    ] = 600.0
    shard: Annotated[
        tuple[Count, Count] | None,
        about(RUNNING, ALL, "I/N", "Take every Nth input, starting with the Ith, counted from 1."),
    ] = None
    scheduler: Annotated[
        str | None, about(RUNNING, ALL, "ADDRESS", "Run on the Dask cluster at this address.")
    ] = None
