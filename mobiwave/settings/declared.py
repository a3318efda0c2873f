"""Every setting, declared once. The flags, their help and the YAML template all come from here."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta, Struct

from mobiwave.core.fit.restrictions import Restriction
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.io.hints import Hints
from mobiwave.io.limits import MAX_RATE_HZ
from mobiwave.io.tables import schema
from mobiwave.io.tables.schema import Format
from mobiwave.settings import parsers

Command = Literal["ecg-waves", "fit-fmm", "fit-afd"]
ECG: tuple[Command, ...] = ("ecg-waves",)
FMM: tuple[Command, ...] = ("fit-fmm",)
AFD: tuple[Command, ...] = ("fit-afd",)
FITS = FMM + AFD
ALL = ECG + FITS

TABLES: dict[Command, tuple[str, ...]] = {command: tuple(schema.TABLES[command]) for command in ALL}
METHODS: dict[Command, tuple[str, ...]] = {
    "fit-fmm": ("hybrid", "backfit"),
    "fit-afd": ("core", "cyclic", "hybrid"),
}
FOLDER_TABLES = {
    command: tuple(name for name in names if name != "features")
    for command, names in TABLES.items()
}
"""What a folder has unless `--tables` says otherwise. `features` restates `summary`."""
DEFAULT_TABLE = {command: names[0] for command, names in TABLES.items()}
DEFAULT_METHOD = {command: names[0] for command, names in METHODS.items()}
DEFAULT_WEIGHTS = {"ecg-waves": "variance", "fit-fmm": "equal", "fit-afd": "equal"}

GROUPS = "Input", "Segments", "Model", "Output", "Running"
READING, SEGMENTS, MODEL, OUTPUT, RUNNING = GROUPS
AFFECT_RESULTS = READING, SEGMENTS, MODEL
"""An output folder refuses a run in which a setting of these groups differs."""


class Setting(NamedTuple):
    """The declaration of a setting. `declarations` fills in its name, type and default."""

    group: str
    commands: tuple[Command, ...]
    metavar: str
    """What stands for its value in the help. Empty for a switch."""
    parse: parsers.Parser
    help: str
    unset: str | Mapping[Any, str] = ""
    """For the help: what a default of None means, in each command if they differ."""
    choices: Mapping[Any, tuple[str, ...]] | None = None
    """The values that each command allows, if they differ."""
    flags: tuple[str, ...] = ()
    """Its flags, if they are not just its name."""
    name: str = ""
    type: Any = None
    default: Any = None

    def help_for(self, command: str | None) -> str:
        """Return the help with one command's choices and default, or with those of all."""
        text, default = self.help, self.unset or self.default
        if self.choices and command:
            text += f" One of: {', '.join(self.choices[command])}."
        if isinstance(default, Mapping):
            in_all = "; ".join(f"{value} for {name}" for name, value in default.items())
            default = default[command] if command else in_all
        elif isinstance(default, bool):
            default = "on" if default else "off"
        elif isinstance(default, float):
            default = f"{default:g}"
        return text if default in (None, ()) else f"{text} Default: {default}."


Time = Annotated[float, Meta(ge=0, le=1e12)]
SignedTime = Annotated[float, Meta(ge=-1e12, le=1e12)]
Duration = Annotated[float, Meta(gt=0, le=1e12)]
Frequency = Annotated[float, Meta(ge=0, le=MAX_RATE_HZ)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
Count = Annotated[int, Meta(ge=1, le=10_000)]
Weight = Annotated[float, Meta(ge=0, le=1e100)]
Natural = Annotated[int, Meta(ge=0)]


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The settings of a run."""

    channels: Annotated[
        tuple[str, ...] | None,
        Setting(
            READING,
            ALL,
            "LIST",
            parsers.list_of(str, ","),
            "Channels by name, by index from 0, by kind (ecg, eeg), or as a pair such as Fp1-F7.",
            unset={"ecg-waves": "ECG", "denoise": "ECG and EEG"}
            | dict.fromkeys(FITS, "EEG, or else ECG"),
        ),
    ] = None
    start: Annotated[
        Time | None,
        Setting(
            READING,
            ALL,
            "TIME",
            parsers.time,
            "Begin this far into the record: seconds, or 10:00, 1:30:00, 90min, 24h.",
        ),
    ] = None
    stop: Annotated[
        Duration | None, Setting(READING, ALL, "TIME", parsers.time, "End before this time.")
    ] = None
    fs: Annotated[
        Annotated[float, Meta(gt=0, le=MAX_RATE_HZ)] | None,
        Setting(
            READING,
            ALL,
            "HZ",
            parsers.number,
            "The sampling rate, where the file lacks it or is wrong.",
        ),
    ] = None
    unit: Annotated[
        str | None,
        Setting(
            READING,
            ALL,
            "UNIT",
            parsers.text,
            "The unit of the file's values, such as uV, where it is missing or wrong.",
        ),
    ] = None
    leads: Annotated[
        tuple[str, ...] | None,
        Setting(
            READING,
            ALL,
            "LIST",
            parsers.leads,
            "The names of channels that have no labels, in order; 12 is I, II, III, aVR, aVL, "
            "aVF, V1-V6. In a file that has labels, it chooses them.",
        ),
    ] = None
    rows: Annotated[
        bool | None,
        Setting(
            READING,
            ALL,
            "",
            parsers.switch,
            "Each row of a table or a 2-D array is a record of one channel. Zeros or empty cells "
            "at its end are padding. --no-rows reads it as one record, however it looks.",
        ),
    ] = None
    id_columns: Annotated[
        tuple[str, ...] | None,
        Setting(
            READING,
            ALL,
            "LIST",
            parsers.list_of(str, ","),
            "With --rows, the columns that are not samples, by name or by index from 0, as in "
            "--id-columns=-1 for the last. Text columns need no mention.",
        ),
    ] = None
    variable: Annotated[
        str | None,
        Setting(
            READING,
            ALL,
            "NAME",
            parsers.text,
            "The array of signals in an .npz, .mat or HDF5 file that has several.",
        ),
    ] = None
    qrs: Annotated[
        Annotated[str, Meta(pattern=r"^\w+$")] | tuple[Natural, ...] | None,
        Setting(
            READING,
            ALL,
            "EXT",
            parsers.extension_or_samples,
            "Take the beats from the record's annotation file with this extension.",
        ),
    ] = None
    reference: Annotated[
        str | None,
        Setting(
            READING,
            FITS,
            "average|NAME",
            parsers.text,
            "Subtract the mean of all the record's EEG channels, or of the channels named, as in "
            "M1,M2.",
        ),
    ] = None
    band: Annotated[
        tuple[Frequency | None, Frequency | None] | None,
        Setting(
            READING,
            FITS,
            "LOW:HIGH",
            parsers.band,
            "Keep this band in Hz, with no shift in time. Either end may be left out.",
        ),
    ] = None

    beats: Annotated[
        Literal["all", "median"],
        Setting(
            SEGMENTS,
            ECG,
            "all|median",
            parsers.keyword,
            "Fit every beat, or one median beat per record.",
        ),
    ] = "all"
    time_scale: Annotated[
        Annotated[float, Meta(ge=0.1, le=20)],
        Setting(
            SEGMENTS,
            ALL,
            "X",
            parsers.number,
            "The heart runs X times as fast as a human's: about 8 for a mouse. Results are in "
            "true time.",
        ),
    ] = 1.0
    trend_window: Annotated[
        Annotated[float, Meta(ge=1, le=1e12)],
        Setting(SEGMENTS, ECG, "TIME", parsers.time, "The span of a row of the trend table."),
    ] = 300.0
    segment: Annotated[
        Literal["auto", "beats", "cycles", "window", "whole"],
        Setting(
            SEGMENTS,
            FITS,
            "auto|beats|cycles|window|whole",
            parsers.keyword,
            "What one fit covers. auto: windows if a window is set; otherwise a CSV signal whole, "
            "an ECG by beats, other records in 10 s windows. cycles: each cycle of a pulse wave, "
            "a train of spikes, or a rhythm that --band picks out.",
        ),
    ] = "auto"
    window: Annotated[
        Duration | None, Setting(SEGMENTS, FITS, "TIME", parsers.time, "The length of a window.")
    ] = None
    events: Annotated[
        str | None,
        Setting(
            SEGMENTS,
            FITS,
            "NAME",
            parsers.text,
            "Fit a segment around each annotation, trigger code or BIDS event of this name, or of "
            "these, with commas.",
        ),
    ] = None
    epoch: Annotated[
        tuple[SignedTime, SignedTime] | None,
        Setting(
            SEGMENTS,
            FITS,
            "START:STOP",
            parsers.list_of(parsers.time, ":"),
            "The span around each event, in seconds from it., as in --epoch=-0.1:0.5.",
            unset="-0.2:0.8",
        ),
    ] = None
    average: Annotated[
        bool, Setting(SEGMENTS, FITS, "", parsers.switch, "Fit the mean of the events' segments.")
    ] = False
    periods: Annotated[
        Count,
        Setting(
            SEGMENTS,
            FITS,
            "N",
            parsers.number,
            "How many periods a segment holds. They are averaged.",
        ),
    ] = 1
    period: Annotated[
        Duration | None,
        Setting(
            SEGMENTS,
            FITS,
            "TIME",
            parsers.time,
            "The length of one period, such as 24h, if it is not the segment's.",
        ),
    ] = None
    origin: Annotated[
        SignedTime | str | None,
        Setting(
            SEGMENTS,
            FITS,
            "TIME",
            parsers.time_or_date,
            "Where phase 0 lies on a CSV signal's own time axis: a time, or a date and time. "
            "The tables' times are then on that axis.",
        ),
    ] = None

    components: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_COMPONENTS)] | Literal["auto"],
        Setting(
            MODEL,
            FITS,
            "K",
            parsers.number_or_keyword,
            "The number of waves or terms, or auto for as many as stand out from the noise.",
            flags=("-k", "--components"),
        ),
    ] = 5
    target_r2: Annotated[
        Fraction | None,
        Setting(
            MODEL,
            FITS,
            "R2",
            parsers.number,
            "Take the fewest components that reach this R², in place of a fixed K.",
        ),
    ] = None
    method: Annotated[
        str | None,
        Setting(
            MODEL,
            FITS,
            "NAME",
            parsers.keyword,
            "The fitting algorithm.",
            unset=DEFAULT_METHOD,
            choices=METHODS,
        ),
    ] = None
    weights: Annotated[
        Literal["equal", "variance", "noise"] | tuple[Weight, ...] | None,
        Setting(
            MODEL,
            ALL,
            "KIND",
            parsers.weights,
            "How channels count when they share poles: equal, variance, noise, or a number each.",
            unset=DEFAULT_WEIGHTS,
        ),
    ] = None
    per_channel: Annotated[
        bool, Setting(MODEL, ALL, "", parsers.switch, "Give each channel its own poles.")
    ] = False
    penalty: Annotated[
        Annotated[float, Meta(ge=0, le=1)],
        Setting(
            MODEL,
            ALL,
            "X",
            parsers.number,
            "The ridge penalty that keeps waves from cancelling each other. 0 turns it off.",
        ),
    ] = 0.01
    poles: Annotated[
        str | None,
        Setting(
            MODEL,
            FITS,
            "FILE",
            parsers.path,
            "Project on the poles of this table instead of searching.",
        ),
    ] = None
    grid: Annotated[
        tuple[Natural, Count] | None,
        Setting(
            MODEL,
            FITS,
            "ANGLES,RINGS",
            parsers.list_of(parsers.number, ",x× "),
            "The search grid of every method but hybrid. 0 angles means one per sample.",
        ),
    ] = None
    sweeps: Annotated[
        Count,
        Setting(
            MODEL, FITS, "N", parsers.number, "The most passes of cyclic AFD or of backfitting."
        ),
    ] = 20
    post_optimize: Annotated[
        bool, Setting(MODEL, FMM, "", parsers.switch, "Let backfit refine each wave off the grid.")
    ] = True
    repeat_poles: Annotated[
        bool,
        Setting(
            MODEL,
            AFD,
            "",
            parsers.switch,
            "Let core and cyclic take a pole twice. The result may then not convert.",
        ),
    ] = False
    restrictions: Annotated[
        tuple[Restriction, ...],
        Setting(
            MODEL,
            FMM,
            "LIMITS",
            parsers.restrictions,
            "Limits on one wave, such as alpha=6:1,beta=2:4,omega=0.01:0.1,block=1. Give it once "
            "per restricted wave.",
            flags=("--restrict",),
        ),
    ] = ()
    confidence: Annotated[
        Fraction | None,
        Setting(
            MODEL,
            ECG + FMM,
            "LEVEL",
            parsers.number,
            "Add standard errors and intervals at this level, such as 0.95.",
        ),
    ] = None
    autocorrelated: Annotated[
        bool | None,
        Setting(
            MODEL,
            ECG + FMM,
            "",
            parsers.switch,
            "Let the intervals allow for autocorrelated residuals, misfit and the penalty's "
            "shrinkage. Off gives the plain formula for white noise.",
            unset="on",
        ),
    ] = None

    table: Annotated[
        str | None,
        Setting(
            OUTPUT,
            ALL,
            "NAME",
            parsers.keyword,
            "The table to write.",
            unset=DEFAULT_TABLE,
            choices=TABLES,
        ),
    ] = None
    tables: Annotated[
        tuple[str, ...] | None,
        Setting(
            OUTPUT,
            ALL,
            "LIST",
            parsers.list_of(parsers.keyword, ", "),
            "The tables that --out-dir writes, with commas between them.",
            unset={**dict.fromkeys(ALL, "all"), "ecg-waves": "all but features"},
        ),
    ] = None
    format: Annotated[
        Format | None,
        Setting(
            OUTPUT,
            ALL,
            "FORMAT",
            parsers.keyword,
            "csv, csv.gz, json, jsonl or parquet.",
            unset="by the output's extension, or else csv",
        ),
    ] = None
    annotations: Annotated[
        str | None,
        Setting(
            OUTPUT,
            ECG,
            "DIR",
            parsers.path,
            "Write a WFDB annotation file per record into this folder.",
        ),
    ] = None
    plot: Annotated[
        str | None,
        Setting(
            OUTPUT,
            ALL,
            "PATH",
            parsers.path,
            "Draw a picture per record: a .png, .svg or .pdf name, or a folder.",
        ),
    ] = None

    jobs: Annotated[
        Annotated[int, Meta(ge=1, le=1024)] | None,
        Setting(
            RUNNING,
            ALL,
            "N",
            parsers.number,
            "The number of local workers.",
            unset="one for each usable core",
            flags=("-j", "--jobs"),
        ),
    ] = None
    timeout: Annotated[
        Annotated[float, Meta(gt=0, le=1e6)],
        Setting(
            RUNNING,
            ALL,
            "TIME",
            parsers.time,
            "Give up on a record when it, or one chunk of a long one, takes this many seconds.",
        ),
    ] = 600.0
    shard: Annotated[
        tuple[Count, Count] | None,
        Setting(
            RUNNING,
            ALL,
            "I/N",
            parsers.list_of(parsers.number, "/"),
            "Take every Nth input, starting with the Ith, counted from 1.",
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        Setting(RUNNING, ALL, "ADDRESS", parsers.text, "Run on the Dask cluster at this address."),
    ] = None

    @property
    def hints(self) -> Hints:
        """The settings that a file's reader needs."""
        return Hints(self.fs, self.leads, self.rows, self.id_columns or (), self.variable)


@cache
def declarations() -> dict[str, Setting]:
    """Return the whole declaration of each setting, by its name."""
    found = {}
    for name, hint in Settings.__annotations__.items():
        setting = hint.__metadata__[-1]
        flags = setting.flags or ("--" + name.replace("_", "-"),)
        default = getattr(Settings(), name)
        found[name] = setting._replace(flags=flags, name=name, type=hint, default=default)
    return found
