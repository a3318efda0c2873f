"""Every setting, declared once. The flags, their help and the YAML template all come from here."""

from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from mobiwave.core.fit.restrictions import Restriction
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.io.limits import MAX_RATE_HZ
from mobiwave.io.tables import schema
from mobiwave.io.tables.schema import Format
from mobiwave.settings import spelling
from mobiwave.settings.spelling import Spelling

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


class About(NamedTuple):
    """All that is declared of a setting besides its type and its default."""

    group: str
    commands: tuple[Command, ...]
    metavar: str
    """What stands for its value in the help. Empty for a switch."""
    spelling: Spelling
    help: str
    flags: tuple[str, ...] = ()
    """Its flags, if they are not just its name."""


Time = Annotated[float, Meta(ge=0, le=1e12)]
SignedTime = Annotated[float, Meta(ge=-1e12, le=1e12)]
Duration = Annotated[float, Meta(gt=0, le=1e12)]
Frequency = Annotated[float, Meta(ge=0, le=MAX_RATE_HZ)]
Share = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Weight = Annotated[float, Meta(ge=0, le=1e100)]
Natural = Annotated[int, Meta(ge=0)]
Table = Literal[
    "waves", "fiducials", "beats", "summary", "leads", "trend", "coefficients", "segments"
]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    channels: Annotated[
        tuple[str, ...] | None,
        About(
            READING,
            ALL,
            "LIST",
            spelling.list_of(str, ","),
            "Channels by name, by index from 0, by kind (ecg, eeg), or as a pair such as Fp1-F7. "
            "Unset: ECG for ecg-waves; ECG and EEG for denoise; otherwise EEG if there is any, "
            "else ECG.",
        ),
    ] = None
    start: Annotated[
        Time | None,
        About(
            READING,
            ALL,
            "TIME",
            spelling.time,
            "Begin this far into the record: seconds, or 10:00, 1:30:00, 90min, 24h.",
        ),
    ] = None
    stop: Annotated[
        Duration | None, About(READING, ALL, "TIME", spelling.time, "End before this time.")
    ] = None
    fs: Annotated[
        Annotated[float, Meta(gt=0, le=MAX_RATE_HZ)] | None,
        About(
            READING,
            ALL,
            "HZ",
            spelling.number,
            "The sampling rate, where the file lacks it or is wrong.",
        ),
    ] = None
    unit: Annotated[
        str | None,
        About(
            READING,
            ALL,
            "UNIT",
            spelling.text,
            "The unit of the file's values, such as uV, where it is missing or wrong.",
        ),
    ] = None
    qrs: Annotated[
        Annotated[str, Meta(pattern=r"^\w+$")] | tuple[Natural, ...] | None,
        About(
            READING,
            ALL,
            "EXT",
            spelling.extension_or_samples,
            "Take the beats from the record's annotation file with this extension.",
        ),
    ] = None
    reference: Annotated[
        str | None,
        About(
            READING,
            FITS,
            "average|NAME",
            spelling.text,
            "Subtract the mean of all the record's EEG channels, or of the channels named, as in "
            "M1,M2.",
        ),
    ] = None
    band: Annotated[
        tuple[Frequency | None, Frequency | None] | None,
        About(
            READING,
            FITS,
            "LOW:HIGH",
            spelling.band,
            "Keep this band in Hz, with no shift in time. Either end may be left out.",
        ),
    ] = None

    beats: Annotated[
        Literal["all", "median"],
        About(
            SEGMENTS,
            ECG,
            "all|median",
            spelling.keyword,
            "Fit every beat, or one median beat per record.",
        ),
    ] = "all"
    time_scale: Annotated[
        Annotated[float, Meta(ge=0.1, le=20)],
        About(
            SEGMENTS,
            ALL,
            "X",
            spelling.number,
            "The heart runs X times as fast as a human's: about 8 for a mouse. Results are in "
            "true time.",
        ),
    ] = 1.0
    trend_window: Annotated[
        Annotated[float, Meta(ge=1, le=1e12)],
        About(SEGMENTS, ECG, "TIME", spelling.time, "The span of a row of the trend table."),
    ] = 300.0
    segment: Annotated[
        Literal["auto", "beats", "window", "whole"],
        About(
            SEGMENTS,
            FITS,
            "auto|beats|window|whole",
            spelling.keyword,
            "What one fit covers. auto: windows if a window is set; otherwise a CSV signal whole, "
            "an ECG by beats, other records in 10 s windows.",
        ),
    ] = "auto"
    window: Annotated[
        Duration | None, About(SEGMENTS, FITS, "TIME", spelling.time, "The length of a window.")
    ] = None
    events: Annotated[
        str | None,
        About(
            SEGMENTS,
            FITS,
            "NAME",
            spelling.text,
            "Fit a segment around each annotation, trigger code or BIDS event of this name, or of "
            "these, with commas.",
        ),
    ] = None
    epoch: Annotated[
        tuple[SignedTime, SignedTime] | None,
        About(
            SEGMENTS,
            FITS,
            "START:STOP",
            spelling.list_of(spelling.time, ":"),
            "The span around each event, in seconds from it. Unset: --epoch=-0.2:0.8.",
        ),
    ] = None
    average: Annotated[
        bool, About(SEGMENTS, FITS, "", spelling.switch, "Fit the mean of the events' segments.")
    ] = False
    periods: Annotated[
        Count,
        About(
            SEGMENTS,
            FITS,
            "N",
            spelling.number,
            "How many periods a segment holds. They are averaged.",
        ),
    ] = 1
    period: Annotated[
        Duration | None,
        About(
            SEGMENTS,
            FITS,
            "TIME",
            spelling.time,
            "The length of one period, such as 24h, if it is not the segment's.",
        ),
    ] = None
    origin: Annotated[
        SignedTime | str | None,
        About(
            SEGMENTS,
            FITS,
            "TIME",
            spelling.time_or_date,
            "Where phase 0 lies on a CSV signal's own time axis: a time, or a date and time. "
            "The tables' times are then on that axis.",
        ),
    ] = None

    components: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_COMPONENTS)] | Literal["auto"],
        About(
            MODEL,
            FITS,
            "K",
            spelling.number_or_keyword,
            "The number of waves or terms, or auto for as many as stand out from the noise.",
            flags=("-k", "--components"),
        ),
    ] = 5
    target_r2: Annotated[
        Share | None,
        About(
            MODEL,
            FITS,
            "R2",
            spelling.number,
            "Take the fewest components that reach this R², in place of a fixed K.",
        ),
    ] = None
    method: Annotated[
        Literal["hybrid", "backfit", "core", "cyclic"] | None,
        About(
            MODEL,
            FITS,
            "NAME",
            spelling.keyword,
            "fit-fmm: hybrid (default) or backfit. fit-afd: core (default), cyclic or hybrid.",
        ),
    ] = None
    weights: Annotated[
        Literal["equal", "variance", "noise"] | tuple[Weight, ...] | None,
        About(
            MODEL,
            ALL,
            "KIND",
            spelling.weights,
            "How channels count when they share poles: equal, variance, noise, or a number each. "
            "Unset: variance for ecg-waves, otherwise equal.",
        ),
    ] = None
    per_channel: Annotated[
        bool, About(MODEL, ALL, "", spelling.switch, "Give each channel its own poles.")
    ] = False
    penalty: Annotated[
        Annotated[float, Meta(ge=0, le=1)],
        About(
            MODEL,
            ALL,
            "X",
            spelling.number,
            "Keeps the hybrid method's waves from cancelling each other. 0 turns it off.",
        ),
    ] = 0.01
    poles: Annotated[
        str | None,
        About(
            MODEL,
            FITS,
            "FILE",
            spelling.path,
            "Project on the poles of this table instead of searching.",
        ),
    ] = None
    grid: Annotated[
        tuple[Natural, Count] | None,
        About(
            MODEL,
            FITS,
            "ANGLES,RINGS",
            spelling.list_of(spelling.number, ",x× "),
            "The search grid of core, cyclic and backfit. 0 angles means one per sample.",
        ),
    ] = None
    sweeps: Annotated[
        Count, About(MODEL, FITS, "N", spelling.number, "The most passes of cyclic and backfit.")
    ] = 20
    post_optimize: Annotated[
        bool, About(MODEL, FMM, "", spelling.switch, "Let backfit refine each wave off the grid.")
    ] = True
    repeat_poles: Annotated[
        bool,
        About(
            MODEL,
            AFD,
            "",
            spelling.switch,
            "Let core and cyclic take a pole twice. The result may then not convert.",
        ),
    ] = False
    restrictions: Annotated[
        tuple[Restriction, ...],
        About(
            MODEL,
            FMM,
            "LIMITS",
            spelling.restrictions,
            "Limits on one wave, such as alpha=6:1,beta=2:4,omega=0.01:0.1,block=1. Give it once "
            "per restricted wave.",
            flags=("--restrict",),
        ),
    ] = ()
    confidence: Annotated[
        Share | None,
        About(
            MODEL,
            ECG + FMM,
            "LEVEL",
            spelling.number,
            "Add standard errors and intervals at this level, such as 0.95.",
        ),
    ] = None
    autocorrelated: Annotated[
        bool | None,
        About(
            MODEL,
            ECG + FMM,
            "",
            spelling.switch,
            "Let the intervals allow for autocorrelated residuals, misfit and the penalty's "
            "shrinkage. Unset: on. Off gives the plain formula for white noise.",
        ),
    ] = None

    table: Annotated[
        Table | None,
        About(
            OUTPUT,
            ALL,
            "NAME",
            spelling.keyword,
            "ecg-waves: waves (default), fiducials, beats, summary, leads or trend. fit-fmm: "
            "waves (default) or segments. fit-afd: coefficients (default) or segments.",
        ),
    ] = None
    tables: Annotated[
        tuple[str, ...] | None,
        About(
            OUTPUT,
            ALL,
            "LIST",
            spelling.list_of(spelling.keyword, ", "),
            "The tables that --out-dir writes, such as beats,summary. Unset: all.",
        ),
    ] = None
    format: Annotated[
        Format | None,
        About(
            OUTPUT,
            ALL,
            "FORMAT",
            spelling.keyword,
            "csv, csv.gz, json, jsonl or parquet. Unset: by the output's extension, else csv.",
        ),
    ] = None
    annotations: Annotated[
        str | None,
        About(
            OUTPUT,
            ECG,
            "DIR",
            spelling.path,
            "Write a WFDB annotation file per record into this folder.",
        ),
    ] = None
    plot: Annotated[
        str | None,
        About(
            OUTPUT,
            ALL,
            "PATH",
            spelling.path,
            "Draw a picture per record: a .png, .svg or .pdf name, or a folder.",
        ),
    ] = None

    jobs: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None,
        About(
            RUNNING,
            ALL,
            "N",
            spelling.number,
            "The number of local workers. Unset: the usable cores.",
            flags=("-j", "--jobs"),
        ),
    ] = None
    timeout: Annotated[
        Annotated[float, Meta(gt=0, le=1e6)],
        About(
            RUNNING,
            ALL,
            "TIME",
            spelling.time,
            "Give up on a record when it, or one chunk of a long one, takes this many seconds.",
        ),
    ] = 600.0
    shard: Annotated[
        tuple[Count, Count] | None,
        About(
            RUNNING,
            ALL,
            "I/N",
            spelling.list_of(spelling.number, "/"),
            "Take every Nth input, starting with the Ith, counted from 1.",
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        About(RUNNING, ALL, "ADDRESS", spelling.text, "Run on the Dask cluster at this address."),
    ] = None
