"""What the names of channels say: types, scalp sites and depth contacts."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.commands._channels import place_channels, set_types_from_names, warn_of_unknown
from mne_adaptspec.commands._names import find_contacts, guess_types
from tests.commands.test_channels import named, positions, standard

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2 A1 A2 T1 T2".split()
OTHERS = dict(
    eog="LOC-A2,ROC,E1-M2,E2,EOG(L),Lefteye,RightEye,EEG LOC-REF,hEOG,POL EOG1,Oeil G",
    ecg="EKG,ECG II,EEG EKG1-REF",
    emg="Chin1-Chin2,ChinEMG,L Leg,Leg/R,LAT,RAT2,Tib L,EMG submental,DX1-DX2,Kinn,Jambe D",
    resp="Flow,THOR RES,ABDO RES,Chest,ribcage,VTH,VAB,NAF2P-A1,Resp oro-nasal,NEW AIR,Therm,Tórax",
    misc="SaO2 X9,SpO2,H.R.,PR,Pleth,OX stat,BodyPos,POS,Position,Snore,PHONO,PCPAP,Light,"
    "POL DC01,DC2,DC3,POL $A1,X1,X2,X3,EXG1,Temp rectal,EtCO2,Körperlage,Capno,X Axis,C3 Impedance",
    stim="Event marker,Photic-REF",
)


def shafts(stems, count, form="{}{}"):
    return [form.format(stem, k, k + 1) for stem in stems.split() for k in range(1, count + 1)]


def test_the_usual_names_of_other_signals():
    expected = {name: kind for kind, names in OTHERS.items() for name in names.split(",")}
    assert guess_types(["C3-A2", "EEG(sec)", "POL T1", "POz", "Fp1", *expected]) == expected


def test_a_prefix_alone_excludes_nothing():
    contacts = shafts("LOC HR TEMP POS ABD LAT X E", 4) + shafts("ROC", 4, "POL {0}{1}-{0}{2}")
    words = ["Temporal", "Response1", "Posterior", "Chinook", "ECOG1", "Pulvinar1", "Thalamus"]
    assert guess_types([*contacts, *words, "Cz", "EKG1", "HR"]) == {"EKG1": "ecg", "HR": "misc"}
    assert guess_types(["E1", "E2"]) == {}


def test_a_clinical_export(data_dir):
    raw = mne.io.read_raw(data_dir / "clinical/chtypes_edf.edf")
    set_types_from_names(raw)
    place_channels(raw, None)
    for name, kind, place in zip(
        raw.ch_names, raw.get_channel_types(), positions(raw), strict=True
    ):
        assert (kind != "eeg") == name.startswith(("ECG", "SaO2", "POL DC", "POL $"))
        assert np.isfinite(place).all() == name.startswith("EEG")


def test_a_few_extra_sites_leave_a_clinical_cap_on_the_scalp():
    raw = named([f"EEG {name.upper()}-REF" for name in [*TEN_TWENTY, "C3P", "C4P", "SP1", "26"]])
    place_channels(raw, None)
    assert_allclose(positions(raw)[:21], standard(TEN_TWENTY[:21]))


def test_a_name_that_says_nothing_is_warned_of():
    with pytest.warns(RuntimeWarning, match="^Kanal 9, -: fitted as EEG.*--picks"):
        warn_of_unknown(named(["C3-A2", "EEG(sec)", "Kanal 9", "-", *shafts("LA", 4)]).info)


def test_referenced_sites_among_unknown_names():
    raw = named(["C3-A1", "C4A1", "EEG O1/M2", "EEG F3-CLE", "Fp1-G2", *"uvwxyz"])
    place_channels(raw, None)
    assert_allclose(positions(raw)[:5], standard(["C3", "C4", "O1", "F3", "Fp1"]))


@pytest.mark.parametrize(
    "names",
    [
        shafts("F P C", 6),
        shafts("A T O", 8, "EEG {}{}-Ref"),
        shafts("F FC TP", 10, "{0}{1}-{0}{2}") + ["O1", "O2"],
        shafts("A B C D E F G H", 8),
    ],
)
def test_depth_contacts_stay_off_the_scalp(names):
    raw = named(names)
    with pytest.warns(RuntimeWarning, match="may be depth contacts"):
        place_channels(raw, None)
    assert raw.get_montage() is None


def test_scalp_sites_beside_depth_contacts():
    raw = named(["Fz", "Cz", "O1", *shafts("F LA P", 8)])
    (note,) = place_channels(raw, None)
    assert_allclose(positions(raw)[:3], standard(["Fz", "Cz", "O1"]))
    assert np.isnan(positions(raw)[3:]).all() and "depth contacts" in note


def test_a_whole_cap_that_is_lettered_like_contacts():
    raw = named(names := mne.channels.make_standard_montage("colin27_alphabetic").ch_names)
    place_channels(raw, None)
    assert_allclose(positions(raw), standard(names, "colin27_alphabetic"))


def test_the_rows_of_a_cap_are_no_contacts():
    caps = [mne.channels.make_standard_montage(n).ch_names for n in ("biosemi64", "colin27_1005")]
    for names in [*caps, TEN_TWENTY, ["Cz", *shafts("C", 6)]]:
        assert find_contacts(names) == [] and guess_types(names) == {}
