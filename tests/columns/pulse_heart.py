"""The columns of marks, amplitudes and rhythm, on synthetic ECGs made of raised-cosine pulses.

The eventful heart has each kind of beat a different number of times, so that no count can stand in
for another.
"""

import contextlib
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import mobiwave
from sample_records import make
from tests.columns.truth import Holds, Near, truth

FS = 500
BEAT = make.Beat(onset=0.0, pr=0.17, p=0.11, qrs=0.09, qt=0.39)
T_S = 0.75 * (BEAT.qt - BEAT.qrs)
INTERVALS_MS = {"p_ms": 110, "pr_ms": 170, "qrs_ms": 90, "qt_ms": 390}
WITHIN_MS = {"p_ms": 24, "pr_ms": 12, "qrs_ms": 10, "qt_ms": 12}
"""A raised cosine begins and ends too gently to be seen exactly, and a low one most of all."""


def lone_wave(pulses, start_s, length_s, t):
    """A wave in the 12 leads at the times `t`."""
    dipole = np.zeros((3, len(t)))
    make.add_wave(dipole, t, start_s, length_s, pulses)
    return make.VIEWS @ dipole


def axis_deg(sizes):
    """The textbook formula, from leads I and aVF."""
    return np.degrees(np.arctan2(2 * sizes[5], np.sqrt(3) * sizes[0]))


def run(x, name, **options):
    record = mobiwave.Record(x, FS, make.LEADS, ["mV"] * 12, name=name, start_s=START_S)
    return mobiwave.run("ecg-waves", record, **options)


# A steady heart. One beat is drawn finely, in seconds from its QRS onset.

START_S, RR_S, N_BEATS = 50.0, 0.9, 11
ONSETS_S = 0.6 + RR_S * np.arange(N_BEATS)
TIMES_S = np.arange(-0.2, 0.45, 0.0005)
SPANS_S = np.array([(-BEAT.pr, BEAT.p - BEAT.pr), (0, BEAT.qrs), (BEAT.qt - T_S, BEAT.qt)])
P, QRS, T = (
    lone_wave(pulses, onset, offset - onset, TIMES_S)
    for pulses, (onset, offset) in zip((make.P_WAVE, BEAT.shape, make.T_WAVE), SPANS_S, strict=True)
)
ST_LEAD, ST_S, ST_MV = 7, [0.04, 0.07, 0.11, 0.145, 0.25, 0.39], [0, 0.1, 0.1, 0.2, 0.2, 0]
"""V2 has a raised ST segment, which is 0.1 mV at the J point and 0.2 mV 60 ms later."""
T[ST_LEAD] += np.interp(TIMES_S, ST_S, ST_MV)


def extreme(wave):
    return np.take_along_axis(wave, np.abs(wave).argmax(axis=1)[:, None], axis=1)[:, 0]


def centre_of_qrs_s(beat):
    """The centre of mass of the fourth power of the vector magnitude."""
    mass = np.sum(lone_wave(beat.shape, 0, beat.qrs, TIMES_S) ** 2, axis=0) ** 2
    return beat.onset + TIMES_S @ mass / mass.sum()


@cache
def steady_heart():
    x = make.render([BEAT._replace(onset=at) for at in ONSETS_S], 10.3, FS, noise=0.004, drift=0.03)
    for onset in ONSETS_S:
        x[ST_LEAD] += np.interp(np.arange(x.shape[1]) / FS - onset, ST_S, ST_MV)
    return run(x, "steady")


@truth("fiducials", steady_heart)
def fiducials():
    def rows(values):
        return np.broadcast_to(values, (N_BEATS, 12, 3)).ravel()

    waves = np.stack([P, QRS, T], axis=1)
    peaks = np.abs(waves).argmax(axis=-1)
    peaks[:, 1] = QRS.argmax(axis=1)
    heights = np.take_along_axis(waves, peaks[..., None], axis=-1)[..., 0]
    # Only the leads in which all three waves are upright and plain have marks beyond dispute.
    unclear = np.where(np.isin(make.LEADS, ["I", "II", "aVF", "V5", "V6"]), 0, np.inf)[:, None]

    def times(offsets_s, within_s):
        return Near(rows(START_S + ONSETS_S[:, None, None] + offsets_s), rows(unclear + within_s))

    return {
        "record": "steady",
        "segment": rows(np.arange(N_BEATS)[:, None, None]),
        "channel": rows(np.array(make.LEADS)[:, None]),
        "wave": rows(["P", "QRS", "T"]),
        "onset_s": times(SPANS_S[:, 0], [0.018, 0.008, 0.035]),
        "peak_s": times(TIMES_S[peaks], [0.008, 0.003, 0.005]),
        "offset_s": times(SPANS_S[:, 1], [0.018, 0.008, 0.016]),
        "amplitude": Near(rows(heights), rows(unclear + 0.02 + 0.05 * np.abs(heights))),
        "unit": "mV",
    }


@truth("beats", steady_heart)
def times_of_beats():
    return {"qrs_s": Near(START_S + ONSETS_S + centre_of_qrs_s(BEAT), 0.002)}


@truth("leads", steady_heart)
def leads():
    qrs = QRS + np.where(BEAT.qrs > TIMES_S, T, 0)
    after_r = np.logical_or.accumulate(qrs > 0.02, axis=1)
    raised = np.arange(12) == ST_LEAD
    return {
        "record": "steady",
        "channel": make.LEADS,
        "p_amp": Near(extreme(P), np.where(np.isin(make.LEADS, "aVL"), np.inf, 0.015)),
        "q_amp": Near(np.where(after_r, 0, qrs).min(axis=1), 0.025),
        "r_amp": Near(qrs.max(axis=1), 0.025),
        "s_amp": Near(np.where(after_r, qrs, 0).min(axis=1), 0.025),
        "st_j": Near(0.1 * raised, 0.02),
        "st_60": Near(0.2 * raised, 0.02),
        "t_amp": Near(extreme(T), 0.015),
        "q_ms": Near(0.5 * np.sum((qrs < -0.01) & ~after_r, axis=1), 5),
        "unit": "mV",
        "flags": None,
    }


@truth("summary", steady_heart)
def measurements():
    return {
        "pr_global_ms": Near(1000 * BEAT.pr, 10),
        "qrs_global_ms": Near(1000 * BEAT.qrs, 8),
        "qt_global_ms": Near(1000 * BEAT.qt, 14),
        "p_axis_deg": Near(axis_deg(P.sum(axis=1)), 4),
        "qrs_axis_deg": Near(axis_deg(QRS.max(axis=1) + QRS.min(axis=1)), 3),
        "t_axis_deg": Near(axis_deg(T.sum(axis=1)), 3),
        "unit": "mV",
        "flags": None,
    }


# An eventful heart, with a letter for each beat: normal, ventricular, atrial, paced, noisy (x), and
# normal after a blocked P wave (b) or a standstill (s). It fills two spans of `trend`.

KINDS = np.array(
    list(
        "NNNNNNNVNNNNNNNANNNNNNNbNNNNNNNVVVNNNNNxNNNNNANNN"
        "NNNNNNbNNNNNNNNbNNNNNNNVNNNNbNNNNNsNNNNNPPPPPPNNNNNNNN"
    )
)
SINUS_RR_S = 0.8 + 0.02 * np.sin(1.3 * np.arange(len(KINDS)))
CYCLES_S = SINUS_RR_S * [{"V": 0.65, "A": 0.7, "b": 2.0, "s": 4.2}.get(kind, 1.0) for kind in KINDS]
CYCLES_S[1:] += 0.28 * ((KINDS[:-1] == "V") & (KINDS[1:] != "V"))  # the compensatory pause
WIDE = make.Beat(0.0, None, qrs=0.15, qt=0.42, shape=make.VENTRICULAR, t_sign=1.8)
SHAPES = {"V": WIDE, "P": BEAT._replace(qrs=0.15, shape=make.BUNDLE_BLOCK, t_sign=-1.0)}
BEATS = [
    SHAPES.get(kind, BEAT)._replace(onset=at)
    for kind, at in zip(KINDS, np.cumsum(CYCLES_S), strict=True)
]
DURATION_S, SPAN_S = round(BEATS[-1].onset + 0.6, 1), 45.0
QRS_S = np.array([centre_of_qrs_s(beat) for beat in BEATS])
RR_MS = 1000 * np.diff(QRS_S, prepend=np.nan)
IS_GOOD = ~np.isin(KINDS, list("VAPx"))
FLAGS = {"V": "ectopic;ventricular", "A": "ectopic;atrial", "P": "ectopic;paced", "x": "noisy"}


@cache
def eventful_heart():
    x = make.render(BEATS, DURATION_S, FS)
    t, random = np.arange(x.shape[1]) / FS, np.random.default_rng(0)
    for kind, beat, rr_s in zip(KINDS, BEATS, SINUS_RR_S, strict=True):
        if kind == "b":
            x += lone_wave(make.P_WAVE, beat.onset - beat.pr - rr_s, beat.p, t)
        elif kind == "P":
            x[:, round(beat.onset * FS) - 2] += make.VIEWS @ [2, 3, 1]
        elif kind == "x":
            burst = (t > beat.onset + 0.15) & (t < beat.onset + 0.45)
            x[:, burst] += random.normal(0, 0.5, (12, burst.sum()))
    with tempfile.TemporaryDirectory() as folder:
        path = make.write_wfdb(Path(folder, "eventful"), x, FS)
        header = path.with_suffix(".hea")
        header.write_text(header.read_text().replace("\n", " 23:59:30 31/12/2019\n", 1))
        with contextlib.chdir(folder):
            return mobiwave.run("ecg-waves", "eventful", trend_window=SPAN_S)


@truth("beats", eventful_heart)
def beats():
    def each(name):
        return 1000 * np.array([getattr(beat, name) for beat in BEATS], float)

    unclear = np.where(KINDS == "x", np.inf, 0)
    odd = unclear + np.where(np.isin(KINDS, list(SHAPES)), 20, 0)
    return {
        "record": "eventful",
        "segment": range(len(KINDS)),
        "qrs_s": Near(QRS_S, 0.002 + odd / 1000),
        "rr_ms": Near(RR_MS, 2 + odd + np.roll(odd, 1)),
        "p_ms": Near(np.where(KINDS == "V", np.nan, each("p")), WITHIN_MS["p_ms"] + odd),
        "pr_ms": Near(each("pr"), WITHIN_MS["pr_ms"] + odd),
        "qrs_ms": Near(each("qrs"), WITHIN_MS["qrs_ms"] + odd),
        "qt_ms": Near(each("qt"), WITHIN_MS["qt_ms"] + odd),
        "qtc_ms": Near(each("qt") / np.cbrt(RR_MS / 1000), WITHIN_MS["qt_ms"] + odd),
        "flags": [FLAGS.get(kind) for kind in KINDS],
        "blocked_p": (KINDS == "b").astype(int),
    }


def counts_and_medians(own):
    """The columns that `summary` and `trend` share, for the beats that are `own`."""
    rr_ms = np.nanmedian(RR_MS[own & IS_GOOD])

    def count(kinds):
        return Near(np.isin(KINDS[own], list(kinds)).sum(), 0)

    return {
        "n_beats": count("NbsVAPx"),
        "n_good_beats": count("Nbs"),
        "n_ectopic_beats": count("VAP"),
        "n_ventricular_beats": count("V"),
        "n_noisy_beats": count("x"),
        "n_paced_beats": count("P"),
        "n_atrial_beats": count("A"),
        "n_blocked_p": count("b"),
        "longest_rr_ms": Near(np.nanmax(RR_MS[own]), 2),
        "heart_rate_bpm": Near(60_000 / np.nanmean(RR_MS[own]), 0.02),
        "rr_ms": Near(rr_ms, 1),
        **{name: Near(ms, WITHIN_MS[name]) for name, ms in INTERVALS_MS.items()},
        "qtc_ms": Near(1000 * BEAT.qt / np.cbrt(rr_ms / 1000), WITHIN_MS["qt_ms"]),
    }


@truth("summary", eventful_heart)
def summary():
    columns = counts_and_medians(np.ones(len(KINDS), bool))
    bazett_ms = 1000 * BEAT.qt / np.sqrt(columns["rr_ms"].values / 1000)
    return {
        "record": "eventful",
        "qtc_bazett_ms": Near(bazett_ms, WITHIN_MS["qt_ms"]),
        "readable_s": Near(DURATION_S, 0.001),
        **columns,
    }


def span_of_trend(own):
    nn_ms = np.where(IS_GOOD & np.roll(IS_GOOD, 1) & (KINDS != "b"), RR_MS, np.nan)[own]
    return {
        **counts_and_medians(own),
        "sdnn_ms": Near(np.nanstd(nn_ms, ddof=1), 0.3),
        "rmssd_ms": Near(np.sqrt(np.nanmean(np.diff(nn_ms) ** 2)), 0.3),
    }


@truth("trend", eventful_heart)
def trend():
    spans = [span_of_trend(span == QRS_S // SPAN_S) for span in range(2)]
    return {
        "record": "eventful",
        "start_s": [0, SPAN_S],
        "clock": ["2019-12-31T23:59:30", "2020-01-01T00:00:15"],
        "readable_s": Near([SPAN_S, DURATION_S - SPAN_S], 0.001),
        **{
            name: Near([s[name].values for s in spans], near.within)
            for name, near in spans[0].items()
        },
    }


@truth("episodes", eventful_heart)
def episodes():
    run_start, after_pause = "".join(KINDS).index("VVV"), "".join(KINDS).index("s")
    starts_s, stops_s = QRS_S[[run_start, after_pause - 1]], QRS_S[[run_start + 2, after_pause]]

    def clock(texts, _):
        elapsed = texts.astype("datetime64[ms]") - np.datetime64("2019-12-31T23:59:30")
        np.testing.assert_allclose(elapsed / np.timedelta64(1, "s"), starts_s, atol=0.02)

    return {
        "record": "eventful",
        "start_s": Near(starts_s, 0.02),
        "duration_s": Near(stops_s - starts_s, 0.005),
        "clock": Holds(clock),
        "kind": ["ventricular_run", "pause"],
        "n_beats": [3, 0],
    }


# The flags of `summary`, on either side of their thresholds.


def flags_of_summary(name, true, beats):
    def analysis():
        return run(make.render(beats, beats[-1].onset + 0.6, FS), name, tables=["summary"])

    analysis.__name__ = name
    truth("summary", analysis)(lambda: {"flags": true})


def alternating(step):
    """Beats whose RR intervals differ from the one before by this share."""
    cycles_s = 0.8 * (1 + step / 2 * (-1) ** np.arange(14))
    return [BEAT._replace(onset=at) for at in np.cumsum(cycles_s)]


flags_of_summary("steps_of_7_percent", None, alternating(0.07))
flags_of_summary("steps_of_9_percent", "irregular", alternating(0.09))
flags_of_summary("no_p_waves", "no_p", [beat._replace(pr=None) for beat in alternating(0)])
flags_of_summary("two_beats", "few_good_beats", alternating(0)[:2])
flags_of_summary("three_beats", None, alternating(0)[:3])
