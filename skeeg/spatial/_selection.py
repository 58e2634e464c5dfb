"""Choosing the number of filters, and the frequency bands, by cross-validation."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import ttest_rel
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

from skeeg._validation import check_real

_N_FOLDS = 5


def fewest_filters(
    cv_results: Mapping[str, Any],
    *,
    alpha: float = 0.05,
    parameter: str | None = None,
    metric: str = "score",
) -> int:
    """Pick the fewest filters that are not significantly worse than the best: a ``refit`` rule.

    Each candidate's scores are compared with the best one's by a one-sided paired t-test over the
    folds (Martín-Clemente et al. 2018). Folds share training data, so the test is a rule of thumb
    and its level is not exact. Set the options with ``functools.partial``.

    Parameters
    ----------
    cv_results : dict
        A search's ``cv_results_``.
    alpha : float, default=0.05
        Level of the test. A higher level keeps more filters.
    parameter : str, optional
        The parameter to keep small; by default, the one that ends in ``n_components``.
    metric : str, default="score"
        Which score to use, if the search has several.

    Returns
    -------
    int
        Index of the candidate. Among those with equally few filters, the best.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.pipeline import make_pipeline
    >>> from skeeg import CSP, GaussianShrinkageLDA
    >>> from skeeg.spatial import fewest_filters
    >>> X, y = np.random.default_rng(0).standard_normal((40, 6, 100)), np.arange(40) % 2
    >>> X[y == 0, 2] *= 2
    >>> model = make_pipeline(CSP(), GaussianShrinkageLDA())
    >>> search = GridSearchCV(model, {"csp__n_components": [6, 4, 2]}, refit=fewest_filters)
    >>> search.fit(X, y).best_params_
    {'csp__n_components': 2}
    """
    check_real("alpha", alpha, 0, 1, "()")
    sizes = _candidate_sizes(cv_results["params"], parameter)
    folds = [
        key for key in cv_results if key.startswith("split") and key.endswith(f"test_{metric}")
    ]
    if len(folds) < 2:
        raise ValueError(
            f"The t-test needs two or more folds scored by {metric!r}; found {len(folds)}. "
            "Raise cv, or set metric to one of the search's scores."
        )
    scores = np.column_stack([cv_results[key] for key in folds])
    means = np.nan_to_num(scores.mean(axis=1), nan=-np.inf)
    best = int(means.argmax())
    for index in np.lexsort((-means, sizes)):
        if np.isfinite(means[index]) and not _is_worse(scores[index], scores[best], alpha):
            return int(index)
    raise ValueError("Every candidate failed in some fold. Search with error_score='raise'.")


def _candidate_sizes(candidates: list[dict[str, Any]], parameter: str | None) -> list[float]:
    names = {name for candidate in candidates for name in candidate}
    matches = [n for n in names if (n == parameter if parameter else n.endswith("n_components"))]
    if len(matches) != 1:
        raise ValueError(f"Set parameter to the one of {sorted(names)} that counts the filters.")
    return [candidate.get(matches[0]) or np.inf for candidate in candidates]


def _is_worse(scores: NDArray, best: NDArray, alpha: float) -> bool:
    gaps = best - scores
    if np.ptp(gaps) <= 1e-12 * abs(best).max():  # no spread, so no t statistic
        return bool(gaps.mean() > 0)
    return bool(ttest_rel(best, scores, alternative="greater").pvalue < alpha)


def select_bands(
    member: Any, signals: Iterable[NDArray], codes: NDArray, n_bands: int | str
) -> list[int]:
    """Add bands one at a time by held-out AUC: ``n_bands`` of them, or while it rises ("auto")."""
    n_folds = min(_N_FOLDS, np.bincount(codes).min())
    if np.bincount(codes).min() < 3:
        raise ValueError("Choosing bands needs three or more epochs a class. Set n_bands=None.")
    folds = list(StratifiedKFold(n_folds).split(codes, codes))
    if not member._outputs_table():
        member = clone(member).set_params(transform_into="average_power")
    features = [
        [np.asarray(clone(member).fit(X[train], codes[train]).transform(X)) for train, _ in folds]
        for X in signals
    ]

    def score(bands: list[int]) -> float:
        areas = []
        for fold, (train, test) in enumerate(folds):
            F = np.hstack([features[band][fold] for band in bands])
            lda = LinearDiscriminantAnalysis("lsqr", "auto").fit(F[train], codes[train])
            for label, column in enumerate(lda.predict_proba(F[test]).T):
                areas.append(roc_auc_score(codes[test] == label, column))
        return float(np.mean(areas))

    chosen: list[int] = []
    reached = -np.inf
    while len(chosen) < (len(features) if n_bands == "auto" else int(n_bands)):
        scores = {
            band: score([*chosen, band]) for band in range(len(features)) if band not in chosen
        }
        band = max(scores, key=scores.__getitem__)
        if n_bands == "auto" and scores[band] <= reached:
            break
        chosen.append(band)
        reached = scores[band]
    return sorted(chosen)
