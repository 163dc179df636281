"""``mne-adaptspec group``, and the tables that people bring to it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_adaptspec as ma
from mne_adaptspec.commands._main import main
from mne_adaptspec.commands._participants import read_design
from tests.benchmarks.people import person

FITS = [Path(f"fits/sub-{number:02}_task-rest_fit.h5") for number in (10, 1, 2)]
TABLE = (
    "participant_id\tgroup\tage\nsub-01\tcontrol\t23.5\nsub-02\tpatient\tn/a\nsub-10\tpatient\t41\n"
)


def read(tmp_path, text, fits=FITS, used=("group", "age"), encoding="utf-8", subject=None):
    (tmp_path / "table.tsv").write_bytes(text.encode(encoding))
    return read_design(tmp_path / "table.tsv", fits, used, subject)


@pytest.mark.parametrize(
    "text, encoding",
    [
        (TABLE, "utf-8"),
        (TABLE.replace("\n", "\r\n"), "utf-16"),
        (TABLE.replace("\t", ";").replace(".", ",").replace("n/a", ""), "utf-8-sig"),
        (TABLE.replace("\t", ", ").replace("n/a", "NA").replace("patient", '"patient"'), "utf-8"),
        ("Étude\n\n" + TABLE.replace("participant_id\tgroup", "Participant ID\tGroup "), "cp1252"),
        (TABLE.replace("sub-0", "").replace("sub-", "").replace("\n", "\t\n\t\t\n"), "utf-8"),
    ],
)
def test_rows_are_found_by_person_however_the_table_was_saved(tmp_path, text, encoding):
    table, subject, notes = read(tmp_path, text, encoding=encoding)
    assert table["group"].tolist() == ["patient", "control", "patient"]
    assert_allclose(table["age"], [41, 23.5, np.nan])
    assert table[subject].nunique() == 3 and notes == []


def test_sessions_come_from_the_names_or_choose_among_rows(tmp_path):
    fits = [Path(f"sub-01_ses-{session}_fit.h5") for session in ("02", "01")]
    table, _, notes = read(tmp_path, TABLE, fits, ["age", "session"])
    assert table.values.tolist() == [[23.5, "02", "sub-01"], [23.5, "01", "sub-01"]]
    assert "sub-02, sub-10" in notes[0]
    text = "subject,session_id,dose\n01,ses-01,5\n01,ses-02,7\n"
    assert read(tmp_path, text, fits, ["dose"])[0]["dose"].tolist() == [7, 5]


def test_other_names_are_matched_whole(tmp_path):
    fits = [Path("a/P10_rest_fit.h5"), Path("b/P1_fit.h5")]
    found = read(tmp_path, "code,age\nP1,1\nP10,2\n", fits, ["age"], subject="code")
    assert found[0]["age"].tolist() == [2, 1]
    table, subject, _ = read(tmp_path, "file,age\nb/P1_fit.h5,1\nP10_rest,2\n", fits, ["age"])
    assert table["age"].tolist() == [2, 1] and subject is None


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("sub-10", "sub-11", "no row for sub-10_task-rest_fit.h5"),
        ("\nsub-10", "\nsub-1\tpatient\t3\nsub-10", "lines 2 and 4"),
        ("\tcontrol", "", "line 2: there are 2 cells"),
        ("23.5", "1,234", "decimals or thousands"),
        ("\tage", "\tyears", "no column 'age'"),
        ("\tage", "\tgroup", "two columns named 'group'"),
        ("participant_id", "who", "--subject"),
    ],
)
def test_mistakes_in_the_table(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, TABLE.replace(old, new))


def test_from_saved_fits_to_a_table_and_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for number in range(6):
        raw = person(number, 4.0, louder=20 * (number % 2)).pick(["F3", "F4", "O1", "O2"])
        fit = ma.fit_adaptspec(raw, max_segments=1, n_draws=8, rng=0, verbose="error")
        fit.save(f"sub-{number}_fit.h5")
    rows = [f"sub-{number}\t{'=high' if number % 2 else 'low'}" for number in (3, 0, 5, 1, 2, 4)]
    Path("participants.tsv").write_text("\n".join(["participant_id\talpha", *rows]))
    command = ["group", ".", "--design", "participants.tsv", "--band", "alpha=8-13", "--formula"]
    assert main([*command, "~ alpha", "--seed", "0"]) == 0
    table = pd.read_csv("group_effects.tsv", sep="\t").set_index("channel")
    assert table.loc["O1", "meaning"] == "low − =high" and table.loc["O1", "upper"] < -10
    assert_allclose(table["effect"], ma.read_adaptspec("group_fit.h5").to_data_frame()["effect"])
    assert "Maps of term 1" in Path("group_report.html").read_text("utf-8")
    assert "So few subjects" in capsys.readouterr().err
    assert main([*command, "~ alpha"]) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*command, "~ exit()", "--overwrite"]) == 2
    assert "runs no code" in capsys.readouterr().err
