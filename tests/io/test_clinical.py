"""Synthetic files in ECG machines' formats, and the real ones of the reference data."""

import base64
import gzip
import logging
import struct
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
from tests.io.record_files import assert_chunks_agree, assert_same, load, pack, steps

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


def mortara():
    leads = "".join(
        f'<CHANNEL NAME="{label}" OFFSET="0" BITS="16" FORMAT="SIGNED" UNITS_PER_MV="200" '
        f'DURATION="500" SAMPLE_FREQ="500" DATA="{base64.b64encode(pack(row, "16")).decode()}"/>'
        for label, row in zip(STANDARD_LEADS, TWELVE, strict=True)
    )
    return f'<ECG ACQUISITION_TIME="20200325091011"><SUBJECT LAST_NAME="{PATIENT}"/>{leads}</ECG>'


def cardiosoft():
    def waveforms(rows):
        return "".join(
            f'<WaveformData lead="{label}">\n\t{",".join(map(str, row))},\n</WaveformData>'
            for label, row in zip(STANDARD_LEADS, rows, strict=True)
        )

    return (
        "<CardiologyXML><ObservationDateTime><Hour>9</Hour><Minute>10</Minute><Second>11</Second>"
        "<Day>25</Day><Month>3</Month><Year>2020</Year></ObservationDateTime>"
        f"<RestingECGMeasurements><MedianSamples>{waveforms(TWELVE[:, :60])}</MedianSamples>"
        '</RestingECGMeasurements><StripData><SampleRate units="Hz">500</SampleRate>'
        f'<Resolution units="uVperLsb">5</Resolution>{waveforms(TWELVE)}</StripData>'
        "</CardiologyXML>"
    )


def mfer(more=b""):
    """Tag, length and value: 2 ms, 5 uV, a block of 500 samples for each of 8 leads."""
    head = b"@ MFR Standard 12 leads ECG".ljust(34) + b"\x01\x01\x01\x08\x01\x01"
    head += b"\x0b\x03\x01\xfd\x02\x0c\x03\x00\xfa\x05\x04\x02\xf4\x01\x05\x01\x08\x06\x01\x01"
    head += b"".join(bytes([0x3F, i, 3, 0x09, 1, i + 1]) for i in range(8))
    return head + more + b"\x1e\x82" + (2 * STORED.size).to_bytes(2, "big") + pack(STORED, "16")


def ishne(rows=TWELVE, quality=1):
    note = PATIENT.encode()
    head = b"ISHNE1.0" + struct.pack("<H4ih104x", 0, len(note), 500, 522, 522 + len(note), 1)
    head += pack([*[25, 3, 2020] * 3, 9, 10, 11, 12, *range(5, 17), quality, *[1] * 11], "16")
    head += pack([5000] * 12, "16") + struct.pack("<42xh", 500)
    return head.ljust(522, b"\0") + note + pack(rows.T, "16")


def dataset(**elements):
    made = pydicom.Dataset()
    made.update(elements)
    return made


def waveform(rows=TWELVE, fs=500, **of_lead_ii):
    microvolts = [dataset(CodeValue="uV", CodingSchemeDesignator="UCUM", CodeMeaning="microvolt")]
    channels = [
        dataset(
            ChannelLabel=label, ChannelSensitivity=5, ChannelSensitivityUnitsSequence=microvolts
        )
        for label in STANDARD_LEADS
    ]
    channels[1].update(of_lead_ii)
    return dataset(
        NumberOfWaveformChannels=12,
        NumberOfWaveformSamples=rows.shape[1],
        SamplingFrequency=fs,
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        ChannelDefinitionSequence=channels,
        WaveformData=pack(rows.T, "16"),
    )


def write_dicom(path, waveforms=None):
    ecg = dataset(
        SOPClassUID="1.2.840.10008.5.1.4.1.1.9.1.1",
        SOPInstanceUID="1.2.3.4.56789",
        PatientName=PATIENT,
        WaveformSequence=[waveform()] if waveforms is None else waveforms,
    )
    ecg.save_as(path, implicit_vr=True, enforce_file_format=True)
    return path


def write(folder, text, name="ecg.xml", encoding="utf-8"):
    content = text if isinstance(text, bytes) else text.encode(encoding)
    (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return folder / name


def assert_is_the_twelve_leads(record):
    assert (record.channels, set(record.units), record.fs) == (STANDARD_LEADS, {"mV"}, 500)
    assert_same(record.signals, TWELVE * 0.005)


@pytest.mark.parametrize("make", [muse, philips, aecg, mortara, cardiosoft])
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
    assert load(write_dicom(tmp_path / "a.dcm", [waveform(fs=128.5)])).fs == 128.5
    assert load(write(tmp_path, aecg(step_s=0.0064))).fs == 156.25


@pytest.mark.parametrize("make", [muse, mortara, cardiosoft, ishne])
def test_the_time_of_the_recording(tmp_path, make):
    assert open_source(write(tmp_path, make())).start_time == datetime(2020, 3, 25, 9, 10, 11)


@pytest.mark.parametrize(
    ("make", "name"), [(mfer, "a.mwf"), (mfer, "a"), (ishne, "a.ecg"), (ishne, "a.ecg.gz")]
)
def test_mfer_and_ishne(tmp_path, make, name):
    assert_is_the_twelve_leads(load(write(tmp_path, make(), name)))


def test_a_holter_is_read_in_parts_and_a_lead_that_is_off_is_missing(tmp_path):
    rows = TWELVE.copy()
    rows[1, 100:120] = -32768
    source = open_source(write(tmp_path, ishne(rows), "a.ecg"))
    assert_chunks_agree(source, np.where(rows == -32768, np.nan, rows * 0.005))


def test_a_truncated_holter_gives_its_whole_frames(tmp_path):
    with pytest.warns(MobiwaveWarning, match="holds 400 of 500 samples"):
        record = load(write(tmp_path, ishne()[: -24 * 100 + 7], "a.ecg"))
    assert_same(record.signals, TWELVE[:, :400] * 0.005)


def test_a_median_beat_without_a_label_is_not_the_strip(tmp_path):
    strip = np.tile(TWELVE, 3)
    path = write_dicom(tmp_path / "a.dcm", [waveform(TWELVE[:, ::-1]), waveform(strip)])
    assert_same(load(path).signals, strip * 0.005)
    with pytest.warns(MobiwaveWarning, match="more than its first strip"):
        record = load(write_dicom(path, [waveform(strip), waveform(-strip)]))
    assert_same(record.signals, strip * 0.005)


@pytest.mark.parametrize(
    "delay", [{"ChannelTimeSkew": 0.006}, {"ChannelSampleSkew": 3}, {"ChannelOffset": 0.006}]
)
def test_a_dicom_lead_that_starts_later_is_aligned(tmp_path, delay):
    want = np.pad(TWELVE * 0.005, ((0, 0), (0, 3)), constant_values=np.nan)
    want[1] = np.roll(want[1], 3)
    with pytest.warns(MobiwaveWarning, match="start up to 6 ms apart"):
        assert_same(load(write_dicom(tmp_path / "a.dcm", [waveform(**delay)])).signals, want)


def test_a_lead_that_was_off_is_left_out_with_those_derived_from_it(tmp_path):
    with pytest.warns(MobiwaveWarning, match="^II: left out, as marked bad"):
        load(write_dicom(tmp_path / "a.dcm", [waveform(ChannelStatus="DISCONNECTED")]))
    text = muse().replace(">II</LeadID>", ">II</LeadID><LeadOff>TRUE</LeadOff>")
    with pytest.warns(MobiwaveWarning, match="^II, III, aVR, aVL, aVF: left out"):
        assert load(write(tmp_path, text)).channels == ("I", *MEASURED[2:])


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        (ishne(quality=3), "^I: the file marks this as noisy"),
        (muse().replace(">V1</LeadID>", ">V1</LeadID><MuscleNoise>TRUE</MuscleNoise>"), "^V1: "),
        (philips().replace("<waveforms>", '<acartifacts level="Severe"/><waveforms>'), "noisy"),
        (mfer(b"\x43\x04" + struct.pack("<I", 250_000)), "a skew between its leads"),
        (mortara().replace('OFFSET="0"', 'OFFSET="9"'), "offsets of its leads"),
    ],
    ids=["ishne", "muse", "philips", "mfer", "mortara"],
)
def test_what_a_file_says_of_its_quality_is_passed_on(tmp_path, content, remark):
    with pytest.warns(MobiwaveWarning, match=remark):
        assert_is_the_twelve_leads(load(write(tmp_path, content)))


def test_gzipped_xml_of_a_million_tags_is_refused_before_it_is_parsed(tmp_path):
    with pytest.raises(InputError, match="more tags than any ECG"):
        load(write(tmp_path, "<RestingECG>" + "<a/>" * 2**20 + "</RestingECG>", "a.xml.gz"))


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
        cardiosoft().replace(",", f",{PATIENT},"),
        ishne()[:300],
        mfer()[:300],
    ],
    ids=range(7),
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
        load(write_dicom(tmp_path / "image.dcm", []))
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
