"""A table gives the same positions however it was saved."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_adaptspec.commands._montage import load_montage

PLACES = dict(Fz=(0, 0.06, 0.07), C3=(-0.065, 0, 0.065), Oz=(0, -0.095, 0.01), T8=(0.09, 0, 0))


def table(row="{n},{x},{y},{z}", head="name,x,y,z\n", scale=1):
    places = {name: scale * np.array(place, float) for name, place in PLACES.items()}
    return head + "".join(row.format(n=n, x=x, y=y, z=z) + "\n" for n, (x, y, z) in places.items())


@pytest.mark.parametrize(
    "name, text, encoding",
    [
        ("a.csv", table(head=""), "utf-8-sig"),
        ("a.CSV", table().replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
        ("a.csv", table(head="Données, 2020\n\nname,x,y,z\n") + ",,,\nEOG,n/a,n/a,n/a\n", "cp1252"),
        ("a.tsv", table("{y}\t{z}\t {n} \t{x}\t5", "Y\tZ\tLabel\tX\timpedance\n"), "utf-8"),
        ("a.csv", table('7,"{n}",{x},{y},{z}', ",name,x (mm),y (mm),z (mm)\n", 1000), "utf-8"),
        ("a.xyz", table("1  {x}  {y}  {z}  {n}", "", 100), "utf-8"),
        ("a.txt", table("{n} {x} {y} {z}", ""), "utf-8"),
    ],
    ids=range(7),
)
def test_forms_of_a_table(tmp_path, name, text, encoding):
    (tmp_path / name).write_bytes(text.encode(encoding))
    found = load_montage(str(tmp_path / name)).get_positions()["ch_pos"]
    assert list(found) == list(PLACES)
    assert_allclose(list(found.values()), list(PLACES.values()), atol=1e-12)


@pytest.mark.parametrize(
    "name, text",
    [
        ("a.sfp", table("{n}\t{x}\t{y}\t{z}", "")),
        ("a.loc", "1\t0\t0.25\tFz\n2\t-90\t0.25\tC3\n3\t180\t0.5\tOz\n"),
        ("a.txt", "Site\tTheta\tPhi\nFz\t46\t90\nC3\t-46\t0\n"),
    ],
    ids=range(3),
)
def test_other_formats_from_a_spreadsheet(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    expected = mne.channels.read_custom_montage(path)
    path.write_text("My cap\n\n" + text.replace(".", ",").replace("\t", ";"), "utf-16")
    found = load_montage(str(path))
    assert found.ch_names == expected.ch_names
    places = [list(each.get_positions()["ch_pos"].values()) for each in (found, expected)]
    assert_allclose(*places, atol=1e-9)


@pytest.mark.parametrize(
    "row, cause",
    [("Pz,0,1", "line 6"), ("Pz,0,1,0,2,0,3", "line 6"), ("Fz,1,0,0", "second position")],
)
def test_a_row_that_cannot_be_trusted(tmp_path, row, cause):
    (path := tmp_path / "a.csv").write_text(table() + row)
    with pytest.raises(ValueError, match=cause):
        load_montage(str(path))


@pytest.mark.parametrize(
    "text, cause", [("x,y,z\n1,2,3", "no column of names"), ("Fz,0,1,0,6,0,7", "several columns")]
)
def test_columns_that_cannot_be_told(tmp_path, text, cause):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_montage(str(path))


def test_other_axes(tmp_path):
    (path := tmp_path / "a.csv").write_text(table(head="name,y,x,z\n"))
    with pytest.warns(RuntimeWarning, match="turned or mirrored"):
        load_montage(str(path))
