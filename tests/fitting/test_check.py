"""The fit's checks of itself: against the periodograms, between its chains, and of its search."""

import numpy as np
import pytest

from mne_adaptspec import fit_adaptspec_array, read_adaptspec
from mne_adaptspec.fitting import _default, _search
from mne_adaptspec.measures._convergence import summarize_traces
from mne_adaptspec.measures._misfits import MatrixSums, PowerSums
from mne_adaptspec.measures._misfits import Tests as Collector
from tests.models.default.test_gibbs import complex_normal

QUICK = {"fmin": 2, "fmax": 40, "n_draws": 32, "rng": 0}


def noise():
    return np.random.default_rng(0).normal(size=(3, 6000))


def rhythm(freq, lags):
    """Give (lag, time): noise within 1 Hz of ``freq``, as dense as unit white noise."""
    source = np.fft.rfft(np.random.default_rng(1).normal(size=6000))
    source *= np.abs(np.fft.rfftfreq(6000, 0.01) - freq) < 1
    return np.fft.irfft(np.outer(np.exp(-1j * np.array(lags)), source))


def checked_against(monkeypatch, fitted, seen):
    """Fit some data, and let the check see others."""
    original, inputs = _default.find_misfits, []
    monkeypatch.setattr(_default, "find_misfits", lambda *a: inputs.append(a) or original(*a))
    assert fit_adaptspec_array(fitted, 100.0, **QUICK).get_diagnostics()["misfits"].empty
    monkeypatch.setattr(_default, "find_misfits", lambda *a: original(*a[:3], inputs[0][3]))
    with pytest.warns(RuntimeWarning, match="departs from the data's periodogram") as caught:
        fit = fit_adaptspec_array(seen, 100.0, **QUICK)
    return fit, str(caught[-1].message)


def test_a_missed_burst_is_reported_where_it_is(monkeypatch, tmp_path):
    data = noise()
    data[1, 3000:3400] += 6 * rhythm(22, [0])[0, 3000:3400]
    fit, message = checked_against(monkeypatch, noise(), data)
    worst = fit.get_diagnostics()["misfits"].iloc[0]
    assert (worst["measure"], worst["channel"], worst["target"]) == ("power", "1", "")
    assert worst["fmin"] < 23 and worst["fmax"] > 21 and worst["tmin"] < 34 and worst["tmax"] > 30
    assert worst["error"] < -3 and "dB too low" in message and "min_duration" in message
    fit.save(tmp_path / "fit.h5")
    saved = read_adaptspec(tmp_path / "fit.h5").get_diagnostics()
    assert (
        saved["misfits"].equals(fit.get_diagnostics()["misfits"]) and message in saved["problems"]
    )


def test_a_wrong_lag_is_reported_although_power_and_coherence_are_right(monkeypatch):
    leading, lagging = (noise() + 2 * rhythm(12, [0, 0, lag]) for lag in (0.8, -0.8))
    fit, message = checked_against(monkeypatch, leading, lagging)
    worst = fit.get_diagnostics()["misfits"].iloc[0]
    assert (worst["measure"], worst["channel"]) == ("imcoh", "2")
    assert worst["fmin"] < 13 and worst["fmax"] > 11 and worst["error"] < -0.5
    assert "imaginary coherency of 2 and" in message


def alarms(fitted_coherence, n_fits=200, n_bands=20, count=30):
    """Count the sets of Wishart sums, of coherence 0.6, in which some tile fails."""
    rng, total = np.random.default_rng(0), 0
    bands, span = np.arange(n_bands)[:, None] + [0, 1], np.array([[0, 1]])
    fitted = np.tile([[1, fitted_coherence], [fitted_coherence, 1]], (1, n_bands, 1, 1)) * count
    ones = np.full((1, n_bands, 2), count)
    for _ in range(n_fits):
        values = [[1, 0], [0.6, 0.8]] @ complex_normal(rng, 1, n_bands, 2, count)
        sizes, tests = np.abs(values) ** 2, Collector()
        tests.add_power(PowerSums(sizes.sum(axis=3), ones, ones), bands, span, np.arange(2))
        sums = values @ values.conj().swapaxes(2, 3), fitted, sizes @ sizes.swapaxes(2, 3)
        tests.add_pairs(MatrixSums(*sums, np.stack([ones[..., :1]] * 2)), bands, span, np.arange(2))
        total += len(tests.misfits().measures) > 0
    return total / n_fits


def test_an_exact_fit_seldom_fails_and_a_shrunk_one_does():
    assert alarms(0.6) <= 0.05
    assert alarms(0.1) > 0.9


@pytest.mark.parametrize("shift, agree", [(0, True), (0.3, False)])
def test_chains_that_are_each_steady_must_still_agree(shift, agree):
    rng, chains = np.random.default_rng(0), np.repeat(np.arange(4), 10)
    trace = rng.normal(0, 0.05, (80, 1)) + rng.normal(0, 0.02, (80, 4))
    trace[50:60] += shift  # one chain of the second chunk
    traces = {"mean_log_power": trace}
    assert summarize_traces(traces, blocks=True)["mean_log_power"]["converged"]
    row = summarize_traces(traces, blocks=True, chains=chains.tolist())["mean_log_power"]
    assert row["converged"] == agree == (row["rhat"] < 1.1)


@pytest.mark.parametrize(
    "relocated, probability, is_stuck", [(0.0, 1.0, True), (0.2, 0.7, True), (0.2, 1.0, False)]
)
def test_a_search_that_never_moved_is_reported(
    monkeypatch, recwarn, relocated, probability, is_stuck
):
    data, original = noise()[:, :1000], _search._diagnostics
    assert not fit_adaptspec_array(data, 100.0, **QUICK).get_diagnostics()["problems"]

    def frozen(parts, pressed):
        rates = {"birth_acceptance": 0.0, "death_acceptance": 0.0, "relocate_acceptance": relocated}
        (part,), chances = parts, np.array([0, probability, 1 - probability])
        changed = part._replace(diagnostics=part.diagnostics | rates, probability=chances)
        return original([changed], pressed)

    monkeypatch.setattr(_search, "_diagnostics", frozen)
    found = fit_adaptspec_array(data, 100.0, **QUICK).get_diagnostics()
    assert found["partition"]["n_stuck_windows"] == is_stuck
    assert any("never added or removed" in each for each in found["problems"]) == is_stuck
    assert any("never added or removed" in str(each.message) for each in recwarn) == is_stuck
