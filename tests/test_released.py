"""A program written against the latest release keeps working."""

import pickle
import subprocess
import sys

import pytest

from tests.released import RECORD, offered

# Renamed in its place, and still taken under the old name.
RENAMED = {("mne_adaptspec.UnivariatePosterior.plot_psd", "time"): "times"}


def breaks(name, old, new):
    """List the calls that a change of parameters would break."""
    defaults = dict(each.lstrip(".").partition("=")[::2] for each in new)
    places = [each.partition("=")[0] for each in new]
    found = []
    for place, each in enumerate(old):
        label, _, default = each.partition("=")
        if label.lstrip(".") not in defaults or default not in ("", defaults[label.lstrip(".")]):
            found.append(each)
        elif label[0] not in ".*" and places[place] != RENAMED.get((name, label), label):
            found.append(each)
    required = {each.lstrip(".") for each in new if "=" not in each and each[0] != "*"}
    return found + sorted(required - {each.lstrip(".").partition("=")[0] for each in old})


def test_every_released_call_still_binds():
    now = offered()
    released = {name: own for name, *own in map(str.split, RECORD.read_text("utf-8").splitlines())}
    assert len(released) > 100 and sorted(set(released) - set(now)) == []
    assert {
        name: lost for name, old in released.items() if (lost := breaks(name, old, now[name]))
    } == {}


@pytest.mark.parametrize(
    "new", [["a"], ["b=1", "a"], ["a", "b=2"], ["a", "b"], ["a", ".b=1"], ["a", "b=1", ".c"]]
)
def test_a_break_is_caught(new):
    assert breaks("f", ["a", "b=1"], new) and not breaks("f", ["a", "b=1"], ["a", "b=1", ".c=0"])


def test_the_path_that_the_manual_gave_for_connectivity():
    code = (
        "from mne_adaptspec.posterior._containers import SpectroTemporalConnectivity as old;"
        "from mne_adaptspec.results._containers import SpectroTemporalConnectivity as new;"
        "assert old is new"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "path, name",
    [
        ("posterior._contrast", "Contrast"),
        ("posterior._gapped", "GappedRawTFR"),
        ("factor._paper_prior", "PaperPrior"),
        ("factorial._prior", "ComponentPrior"),
    ],
)
def test_a_pickle_finds_a_class_where_it_was(path, name):
    assert pickle.loads(f"cmne_adaptspec.{path}\n{name}\n.".encode()).__name__ == name
