import pytest

from mobiwave.io.leads import distinct_labels, recognise, recognise_all, standard_lead

KINDS = {
    "ecg": "i,ECG 1,EKG,ECG1,MLII,MLIII,ML5,MV2,CM5,CC5,D3,mod.V1,V,MCL1,vx,V4R,V2-V3,E-S,ECG#2",
    "eeg": "Fp1,FP1-F7,EEG Fpz-Cz,I1,I2,Iz,C3-M2,C3A2,T8-P8-1,Fc5.,EEG 001,EEG V1,O2-Ref",
    "other": "RESP,PLETH,EOG Fp1,ROC-A1,EMG chin,Status,ST II,ECG HR,aux,",
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds(kind):
    labels = KINDS[kind].split(",")
    assert [label for label in labels if (recognise(label, "mV") or "other") != kind] == []


def test_a_unit_that_is_no_voltage_outweighs_the_label():
    assert (recognise("II", "mmHg"), recognise("II", "")) == ("other", "ecg")


def test_d3_in_a_numbered_cap_is_eeg():
    labels = [f"{row}{i}" for row in "ABCD" for i in range(1, 33)]
    assert set(recognise_all(labels, ["uV"] * 128)) == {"eeg"}


def test_standard_leads():
    labels = ["avr", "ECG V5-Ref", "ECG lead II", "Lead_I", "DIII"]
    assert [standard_lead(label) for label in labels] == ["aVR", "V5", "II", "I", "III"]


@pytest.mark.parametrize("label", ["ECG1", "MLII", "V", "II#1", "V1-V2", "-aVR", "EEG I", "Lead 1"])
def test_no_lead_identity_is_made_up(label):
    assert standard_lead(label) is None


def test_blank_and_repeated_labels_become_distinct():
    assert distinct_labels(["II", "", "II", "V"]) == ("II#0", "ch1", "II#2", "V")
    assert len(set(distinct_labels(["a", "a", "a#1", "", "ch3"]))) == 5
