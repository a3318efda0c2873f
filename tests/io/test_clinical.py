"""Synthetic files in ECG machines' formats, and the real ones of the reference data."""

import base64
import gzip
import logging
import sys
import warnings
import zlib
from datetime import datetime

import numpy as np
import pytest

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.records import open_source
from tests.io.record_files import assert_same, load, pack, steps

pytest.importorskip("ecgdatakit")
pydicom = pytest.importorskip("pydicom")
pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

PATIENT = "Synthetica"
MEASURED = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
STORED = steps(8, 500) * 2  # in steps of 5 uV
I, II = STORED[:2]  # noqa: E741
TWELVE = np.array([I, II, II - I, -(I + II) // 2, I - II // 2, II - I // 2, *STORED[2:]])


def muse():
    leads = ""
    for label, row in zip(MEASURED, STORED, strict=True):
        data = pack(row, "16")
        leads += (
            f"<LeadData><LeadID>{label}</LeadID>"
            "<LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
            f"<LeadDataCRC32>{zlib.crc32(data)}</LeadDataCRC32>"
            f"<WaveFormData>{base64.b64encode(data).decode()}</WaveFormData></LeadData>"
        )
    return (
        '<?xml version="1.0"?><!DOCTYPE RestingECG SYSTEM "restecg.dtd"><RestingECG>'
        f"<PatientDemographics><PatientLastName>{PATIENT}</PatientLastName></PatientDemographics>"
        "<TestDemographics><AcquisitionDate>03-25-2020</AcquisitionDate>"
        "<AcquisitionTime>09:10:11</AcquisitionTime></TestDemographics>"
        "<Waveform><WaveformType>Rhythm</WaveformType><SampleBase>500</SampleBase>"
        f"{leads}</Waveform></RestingECG>"
    )


def philips():
    pulse = np.tile(np.repeat([0, 200, 0], [50, 100, 50]), (12, 1))
    return (
        "<restingecgdata><documentinfo><documenttype>PhilipsECG</documenttype>"
        "<documentversion>1.04</documentversion></documentinfo><waveforms>"
        '<parsedwaveforms dataencoding="Base64" numberofleads="12" durationperchannel="1400" '
        f'samplespersecond="500" resolution="5" leadlabels="{" ".join(STANDARD_LEADS)}">'
        f"{base64.b64encode(pack(np.c_[TWELVE, pulse], '16')).decode()}"
        "</parsedwaveforms></waveforms></restingecgdata>"
    )


def aecg(step_s=0.002):
    time = f'<code code="TIME_RELATIVE"/><value><increment value="{step_s}" unit="s"/></value>'
    leads = [
        f'<code code="MDC_ECG_LEAD_{label}"/><value><scale value="5" unit="uV"/>'
        f"<digits>{' '.join(map(str, row))}</digits></value>"
        for label, row in zip(MEASURED, STORED, strict=True)
    ]
    parts = "".join(f"<component><sequence>{s}</sequence></component>" for s in [time, *leads])
    return (
        '<AnnotatedECG xmlns="urn:hl7-org:v3"><component><series><code code="RHYTHM"/><component>'
        f"<sequenceSet>{parts}</sequenceSet></component></series></component></AnnotatedECG>"
    )


def write_dicom(path, fs=500, *, with_waveform=True):
    def dataset(**elements):
        made = pydicom.Dataset()
        made.update(elements)
        return made

    microvolts = [dataset(CodeValue="uV", CodingSchemeDesignator="UCUM", CodeMeaning="microvolt")]
    channels = [
        dataset(
            ChannelLabel=label, ChannelSensitivity=5, ChannelSensitivityUnitsSequence=microvolts
        )
        for label in STANDARD_LEADS
    ]
    group = dataset(
        NumberOfWaveformChannels=12,
        NumberOfWaveformSamples=500,
        SamplingFrequency=fs,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        ChannelDefinitionSequence=channels,
        WaveformData=pack(TWELVE.T, "16"),
    )
    ecg = dataset(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1",
        SOPInstanceUID="1.2.3.4.56789",
        PatientName=PATIENT,
        WaveformSequence=[group] if with_waveform else [],
    )
    ecg.save_as(path, implicit_vr=True, enforce_file_format=True)
    return path


def write(folder, text, name="ecg.xml", encoding="utf-8"):
    content = text.encode(encoding)
    (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return folder / name


def assert_is_the_twelve_leads(record):
    assert (record.channels, set(record.units), record.fs) == (STANDARD_LEADS, {"mV"}, 500)
    assert_same(record.signals, TWELVE * 0.005)


@pytest.mark.parametrize("make", [muse, philips, aecg])
@pytest.mark.parametrize(("name", "encoding"), [("a.xml", "utf-16"), ("a.XML.gz", "utf-8")])
def test_xml_gives_twelve_leads_without_a_calibration_pulse(tmp_path, make, name, encoding):
    assert_is_the_twelve_leads(load(write(tmp_path, make(), name, encoding)))


@pytest.mark.parametrize("encoding", ["Shift_JIS", "GBK", "cp949", "Big5"])
def test_xml_in_an_encoding_of_east_asia(tmp_path, encoding):
    text = muse().replace('"1.0"', f'"1.0" encoding="{encoding}"').replace(PATIENT, "表示")
    assert_is_the_twelve_leads(load(write(tmp_path, text, encoding=encoding)))


@pytest.mark.parametrize("name", ["ecg.dcm", "IM0001"])
def test_dicom_by_any_name(tmp_path, name):
    assert_is_the_twelve_leads(load(write_dicom(tmp_path / name)))


def test_a_rate_is_not_rounded_to_whole_hertz(tmp_path):
    assert load(write_dicom(tmp_path / "a.dcm", fs=128.5)).fs == 128.5
    assert load(write(tmp_path, aecg(step_s=0.0064))).fs == 156.25


def test_the_time_of_the_recording(tmp_path):
    assert open_source(write(tmp_path, muse())).start_time == datetime(2020, 3, 25, 9, 10, 11)


def test_a_failed_checksum_is_noted(tmp_path):
    with pytest.warns(MobiwaveWarning, match="fails its checksum"):
        load(write(tmp_path, muse().replace("<LeadDataCRC32>", "<LeadDataCRC32>1", 1)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused(tmp_path, encoding):
    (tmp_path / "outside").write_text("II")
    declared = f'[<!ENTITY lead SYSTEM "{(tmp_path / "outside").as_uri()}">]'
    text = muse().replace('SYSTEM "restecg.dtd"', declared).replace(">II<", ">&lead;<")
    with pytest.raises(InputError, match="declares entities"):
        load(write(tmp_path, text, encoding=encoding))


def test_an_outside_definition_is_not_read(tmp_path):
    (tmp_path / "outside.dtd").write_text("not even a DTD <")
    text = muse().replace("restecg.dtd", (tmp_path / "outside.dtd").as_uri())
    assert_is_the_twelve_leads(load(write(tmp_path, text)))


@pytest.mark.parametrize(
    "text",
    [
        muse().replace(">V6</LeadID>", f">{PATIENT}</LeadID><WaveFormData>?</WaveFormData>"),
        aecg().replace("<digits>", f"<digits>{PATIENT} "),
        philips().replace("1.04", PATIENT),
        muse()[:400],
    ],
    ids=range(4),
)
def test_an_error_quotes_nothing_of_the_file(tmp_path, text):
    with pytest.raises(InputError, match=r"^the .* file ") as refusal:
        load(write(tmp_path, text))
    assert PATIENT not in str(refusal.value)
    assert refusal.value.__suppress_context__


def test_no_warning_or_log_quotes_the_file(tmp_path, caplog):
    path = write_dicom(tmp_path / "a.dcm")
    path.write_bytes(path.read_bytes().replace(b"1.2.3.4.56789", PATIENT.encode().ljust(13, b"x")))
    caplog.set_level(logging.DEBUG)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_is_the_twelve_leads(load(path))
    assert not caught
    assert PATIENT not in caplog.text


def test_what_holds_no_ecg_says_so(tmp_path):
    with pytest.raises(InputError, match="holds no ECG strip"):
        load(write_dicom(tmp_path / "image.dcm", with_waveform=False))
    with pytest.raises(InputError, match="this XML is not an ECG"):
        load(write(tmp_path, "<settings/>"))


@pytest.mark.parametrize("module", ["ecgdatakit", "pydicom"])
def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch, module):
    path = write_dicom(tmp_path / "a.dcm")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"DICOM needs .* extra \[clinical\]"):
        load(path)


@pytest.mark.parametrize("name", ["aecg.xml", "dicom.dcm", "muse.xml", "philips.xml", "scp.scp"])
def test_real_files_are_in_millivolts_and_obey_einthoven(shared, name):
    record = load(shared / "data/vendors" / name)
    assert (record.channels, set(record.units)) == (STANDARD_LEADS, {"mV"})
    assert 1 < np.ptp(record.signals, axis=1).max() < 6
    i, ii, iii = record.signals[:3]
    np.testing.assert_allclose(iii, ii - i, atol=0.02)


def test_real_files_agree_with_each_other_and_with_pydicom(shared):
    folder = shared / "data/vendors"
    assert_same(load(folder / "scp.scp").signals[:2], load(folder / "aecg.xml").signals[:2])
    microvolts = pydicom.dcmread(folder / "dicom.dcm").waveform_array(0)
    assert_same(load(folder / "dicom.dcm").signals, microvolts.T / 1000)


@pytest.mark.parametrize(
    ("name", "machines_ms"),
    [
        ("aecg.xml", (148, 120, 420)),
        ("scp.scp", (148, 120, 420)),  # the same signal
        ("dicom.dcm", (161, 75, 368)),
        ("muse.xml", (138, 96, 452)),
        ("philips.xml", (144, 84, 352)),
    ],
)
def test_the_global_intervals_meet_those_that_the_machine_wrote(shared, name, machines_ms):
    summary = mobiwave.ecg_waves(shared / "data/vendors" / name).summary
    ours_ms = summary.select("pr_global_ms", "qrs_global_ms", "qt_global_ms").row(0)
    assert ours_ms == pytest.approx(machines_ms, abs=25)
