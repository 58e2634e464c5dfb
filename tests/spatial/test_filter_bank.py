import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skeeg
from skeeg import CSP, BandPassFilter, FilterBankCSP
from skeeg.spatial import fewest_filters
from tests.planted import covariances, mixed_sources

# Only 16-31 Hz tells the classes apart.
SIGNAL, y, _ = mixed_sources(0, 40, 200)
X = BandPassFilter(100, (20, 27)).fit_transform(SIGNAL) + np.random.default_rng(0).standard_normal(
    SIGNAL.shape
)
FAMILY = [CSP(2), skeeg.DivergenceCSP(2), skeeg.LpCSP(2), skeeg.KurtosisUCSP(2)]


@pytest.mark.parametrize("member", FAMILY, ids=repr)
def test_equals_its_member_on_each_band(member):
    bank = FilterBankCSP(member, sfreq=100).fit(X, y)
    parts = [member.fit_transform(BandPassFilter(100, b).fit_transform(X), y) for b in bank.bands]
    np.testing.assert_allclose(bank.transform(X), np.hstack(parts), atol=1e-10)
    assert bank.patterns_.shape == (8, 5)


@pytest.mark.parametrize("n_bands", [1, "auto"])
def test_selects_the_informative_band(n_bands):
    assert FilterBankCSP(CSP(2), sfreq=100, n_bands=n_bands).fit(X, y).bands_ == [(16, 31)]


def test_covariances_are_blocks_of_one_matrix():
    bank = FilterBankCSP(CSP(2, transform_into="covariances"), sfreq=100, n_bands=2)
    found = bank.fit_transform(X, y)
    assert found.shape == (40, 4, 4)
    assert not found[:, :2, 2:].any()
    assert np.linalg.eigvalsh(found).min() > 0


def test_refuses_what_it_cannot_filter():
    with pytest.raises(ValueError, match="needs epochs"):
        FilterBankCSP(sfreq=100).fit(covariances(X), y)
    with pytest.raises(ValueError, match="Nyquist"):
        FilterBankCSP(sfreq=64).fit(X, y)


def test_any_member_swaps_for_another_in_a_search():
    model = Pipeline([("filters", CSP()), ("lda", skeeg.GaussianShrinkageLDA())])
    grid = {"filters": [*FAMILY, FilterBankCSP(sfreq=100)]}
    search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, y)
    assert search.cv_results_["mean_test_score"].min() > 0.8


def results(scores):
    columns = {f"split{i}_test_score": column for i, column in enumerate(np.transpose(scores))}
    return {"params": [{"csp__n_components": 2 * (i + 1)} for i in range(len(scores))], **columns}


def test_fewest_filters_passes_over_only_what_is_significantly_worse():
    best = np.array([0.8, 0.9, 0.85, 0.8])
    found = results([best - [0.1, 0.12, 0.09, 0.1], best - [0.05, -0.04, 0.03, 0], best])
    assert fewest_filters(found) == 1
    assert fewest_filters(found, alpha=0.45) == 2
    assert fewest_filters(results([best * np.nan, best - 0.1, best, best])) == 2
    with pytest.raises(ValueError, match="parameter"):
        fewest_filters(found, parameter="rank")


def test_default_member_can_be_tuned():
    model = Pipeline([("bank", FilterBankCSP(sfreq=100, bands=[(16, 31)]))])
    assert model.set_params(bank__estimator__n_components=3).fit_transform(X, y).shape == (40, 3)
    assert FilterBankCSP().estimator is None


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (CSP(5000), "n_components"),
        (skeeg.LpCSP(p=1e6), "p must"),
        (skeeg.DivergenceCSP(divergence="ab", alpha=1e6), "alpha"),
        (skeeg.KurtosisUCSP(n_init=10**9), "n_init"),
        (FilterBankCSP(sfreq=100, bands=[(8, 12)] * 5000), "number of bands"),
    ],
)
def test_absurd_requests_are_refused_by_name(model, name):
    with pytest.raises(ValueError, match=name):
        model.fit(X, y)
