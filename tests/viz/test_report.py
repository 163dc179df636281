"""The report is whole for awkward fits, and keeps a user's text as text."""

import base64
import html
import io
import re

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from PIL import Image

from mne_adaptspec.viz._report_times import _choose_examples
from tests.results.known import SFREQ, known_fit, random_var

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
HOSTILE = ["<script>x()</script>", r"$\oops{$", "_a&b", '"$1 $2"']


def saved(report, tmp_path):
    report.save(tmp_path / "report.html", open_browser=False)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_hostile_names_gaps_and_mixed_types(tmp_path):
    names = [*HOSTILE, "EOG"]
    info = mne.create_info(names, SFREQ, ["eeg"] * 4 + ["eog"])
    places = [(0.06, 0, 0.06), (-0.06, 0, 0.06), (0, 0.06, 0.06), (0, -0.06, 0.06)]
    positions = dict(zip(HOSTILE, places, strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    info["description"] = "Simulated data: <i>made up</i>"
    fit = known_fit(
        [random_var(0, 5), random_var(1, 5)],
        info=info,
        band=(8, 14),
        spans=((0, 5), (7, 10)),
        n_draws=4,
        settings={"seed": 987654, "picks": HOSTILE, "versions": {"numba": "0.0.7"}},
    )
    fit._source.notes.append("Dropped <b>Cz</b>.")
    own = plt.figure()
    page = saved(fit.make_report(title="<u>mine</u>.edf"), tmp_path)
    assert plt.get_fignums() == [own.number]
    for text in (HOSTILE[0], "<u>mine</u>", "<b>Cz</b>", "<i>made up</i>"):
        assert text not in page and html.escape(text) in page
    for text in ("987654", "0.0.7", "Alpha power (eeg)", "eog channels are not mapped", "(2020)"):
        assert text in page
    assert "Strongest lagged connections" in page
    images = re.findall(r'class="figure-img[^>]*base64,([^"]*)', page)
    assert len(images) == 10
    for image in images:  # neither sheared nor cut off
        pixels = np.array(Image.open(io.BytesIO(base64.b64decode(image))).convert("L"))
        assert pixels[:, [0, -1]].min() > 250 > pixels.min()


def test_one_channel_in_a_users_report(tmp_path):
    info = mne.create_info(["Oz"], SFREQ, "eeg")
    fit = known_fit([random_var(0, 1)], cuts=(), info=info, settings={"max_segments": 1})
    report = mne.Report()
    report.add_html("<p>Before</p>", "Mine")
    assert fit.add_to_report(report, title="<b>Rest</b>") is report
    page = saved(report, tmp_path)
    assert "<p>Before</p>" in page and "&lt;b&gt;Rest&lt;/b&gt;: Spectra" in page
    assert "No maps were drawn" in page and "No change points were sought" in page
    assert "Gramfort, A." in page and "Liang, F." not in page
    assert "Band coherence" not in page and "<b>Rest" not in page


@pytest.mark.slow
def test_many_segments_no_montage_and_a_problem(tmp_path):
    cuts = list(range(35, 3600, 35))
    fit = known_fit(
        [random_var(0, 3)] * 103,
        cuts=cuts,
        spans=((0, 3600),),
        n_times=360_000,
        info=mne.create_info(3, SFREQ, "eeg"),
        diagnostics={"at_max_segments": True},
    )
    page = saved(fit.make_report(), tmp_path)
    assert "first 100 of 103" in page and "segment_101" not in page
    assert "raw.set_montage" in page and "presses against max_segments" in page
    assert "found no problem" not in page and "This is a part of the fit" in page
    assert "The whole recording" in page
    counted = fit.plot_segments(show=False).axes[1]
    assert counted.get_ylabel() == "Changes\nper 72 s"
    assert set(counted.patches[0].get_data().values) == {2, 3}


def test_examples_find_a_brief_event_in_a_long_recording():
    rest, gain = random_var(0), np.array([1, 1, 5, 1, 1, 1])
    spectra = [rest] * 7 + [lambda freqs: rest(freqs) * np.outer(gain, gain)] + [rest]
    cuts = [100, 900, 1200, 1500, 1800, 2100, 2400, 2410]
    fit = known_fit(spectra, cuts=cuts, spans=((0, 3000),), n_times=300_000)
    examples = _choose_examples(fit)
    assert examples.picks[0] == 2 and examples.peak == (2400, 2410)
    assert [examples.moments[place].window for place in examples.pair] == [(2400, 2410), (100, 900)]


def test_an_error_leaves_the_report_as_it_was():
    report, fit = mne.Report(), known_fit()
    with pytest.raises(ValueError, match="lacks the fitted channels"):
        fit.add_to_report(report, mne.io.RawArray([[0.0] * 9], mne.create_info(1, SFREQ)))
    assert len(report) == 0 and plt.get_fignums() == []
    with pytest.raises(TypeError, match="must be an mne.Report"):
        fit.add_to_report("report.html")
