"""The other delineators, called as their documentation shows.

Each takes (leads, samples) and a rate. It gives each lead's {wave: (onsets, peaks, offsets)}.
"""

import contextlib
import functools
import warnings

import numpy as np

warnings.simplefilter("ignore")


def prominence(x, fs):
    from prominence_delineator import ProminenceDelineator

    tool = ProminenceDelineator(fs)
    leads = [tool.clean_ecg(lead) for lead in x]
    found = tool.find_waves_multilead(
        leads, list(map(tool.find_rpeaks, leads)), multilead_correction=True
    )
    keys = {"P": "P", "QRS": "R", "T": "T"}
    return [
        {
            wave: [found[key + end][lead] for end in ("_on", "", "_off")]
            for wave, key in keys.items()
        }
        for lead in range(len(x))
    ]


def ecgdeli(x, fs):
    import ecgdeli

    ecgdeli.set_fidelity("fixed")
    return [
        {
            "P": (t.p_on, t.p_peak, t.p_off),
            "QRS": (t.qrs_on, t.r_peak, t.qrs_off),
            "T": (t.t_on, t.t_peak, t.t_off),
        }
        for t in ecgdeli.annotate(ecgdeli.filter_ecg(x.T, fs=fs), fs=fs).leads
    ]


@functools.cache
def _openecg_network():
    from openecg.deploy import Inference

    return Inference()


def openecg(x, fs):
    """It gives no peaks, so each is where the wave is furthest from the chord under it."""
    from scipy.signal import resample_poly

    rate, window = 250, 2500
    leads = []
    for lead in resample_poly(x, rate, fs, axis=1, padtype="line"):
        marks = {"P": [], "QRS": [], "T": []}
        for index, waves in enumerate(_openecg_network().predict(lead)):
            for wave in waves:
                start, stop = (index * window + int(at) for at in (wave.start, wave.end))
                if wave.name in marks and len(part := lead[start : stop + 1]):
                    height = np.abs(part - np.linspace(part[0], part[-1], len(part)))
                    marks[wave.name].append([start, start + height.argmax(), stop])
        leads.append({name: np.reshape(m, (-1, 3)).T * fs / rate for name, m in marks.items()})
    return leads


def neurokit(x, fs):
    import neurokit2 as nk

    leads = [{} for _ in x]
    for waves, lead in zip(leads, x, strict=True):
        with contextlib.suppress(Exception):  # a lead on which it fails counts as all missed
            clean = nk.ecg_clean(lead, fs)
            beats = nk.ecg_peaks(clean, fs)[1]["ECG_R_Peaks"]
            found = nk.ecg_delineate(clean, beats, fs, method="dwt")[1] | {"ECG_R_Peaks": beats}
            for wave, key in {"P": "P", "QRS": "R", "T": "T"}.items():
                waves[wave] = [
                    found[f"ECG_{key}_{point}"] for point in ("Onsets", "Peaks", "Offsets")
                ]
    return leads


def sleepecg_beats(x, fs):
    import sleepecg

    return sleepecg.detect_heartbeats(x[0], fs)


def neurokit_beats(x, fs):
    import neurokit2 as nk

    return nk.ecg_peaks(nk.ecg_clean(x[0], fs), fs)[1]["ECG_R_Peaks"]


def openecg_beats(x, fs):
    return openecg(x[:1], fs)[0]["QRS"][1]


DELINEATORS = {
    "openecg": openecg,
    "prominence-delineator": prominence,
    "ecgdeli": ecgdeli,
    "NeuroKit2": neurokit,
}
DETECTORS = {"openecg": openecg_beats, "sleepecg": sleepecg_beats, "NeuroKit2": neurokit_beats}


def rows(peer, name, record, start_s):
    """What a peer finds in a wfdb record, as rows of `beats` or `fiducials`."""
    fs = round(record.fs)
    found = peer(np.nan_to_num(record.p_signal.T), fs)
    if peer in DETECTORS.values():
        return [{"record": name, "qrs_s": start_s + sample / fs} for sample in found]
    columns = "record", "channel", "wave", "onset_s", "peak_s", "offset_s"
    return [
        dict(zip(columns, (name, lead, wave, *(t and start_s + t for t in times)), strict=True))
        for lead, waves in zip(record.sig_name, found, strict=True)
        for wave, marks in waves.items()
        for times in triples(*marks, fs)
    ]


def triples(onsets, peaks, offsets, fs, reach_s=0.3):
    """Give each peak the nearest onset before it and offset after it, in seconds."""
    onsets, peaks, offsets = (
        np.sort(np.array(each, float)) / fs for each in (onsets, peaks, offsets)
    )
    for peak in peaks[peaks < 1e9]:
        before = onsets[(onsets <= peak) & (onsets > peak - reach_s)]
        after = offsets[(offsets >= peak) & (offsets < peak + reach_s)]
        yield before[-1] if len(before) else None, peak, after[0] if len(after) else None
