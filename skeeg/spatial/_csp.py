"""CSP."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skeeg._linalg import shrink
from skeeg._validation import (
    Trials,
    as_float_array,
    check_bool,
    check_finite,
    check_option,
    check_real,
    check_shrinkage,
)
from skeeg.spatial._base import SupervisedFilter
from skeeg.spatial._class_means import class_means
from skeeg.spatial._diagonalize import alternating_order, common_filters, tikhonov_filters


class CSP(SupervisedFilter):
    """Common spatial patterns: filters whose output power tells the classes apart.

    Two classes are solved by a generalized eigenproblem, and more by joint diagonalization with
    the filters ranked by mutual information (ITFE; Grosse-Wentrup and Buss 2008). The parameters
    up to ``component_order`` mean what they do in ``mne.decoding.CSP``. The rank of the data is
    found from the data. Epochs should be band-passed: no mean is removed.

    Parameters
    ----------
    n_components : int or None, default=4
        Number of filters to apply, at most the rank of the data. None applies all.
    reg : float, {"oas", "ledoit_wolf", "empirical"} or None, default=None
        Shrinkage of the covariances toward the scaled identity: a weight in [0, 1], a rule that
        chooses it from epochs, or none.
    log : bool or None, default=None
        True or None gives the logarithm of power; False gives power z-scored by the training
        trials. It must be None if the output is not power.
    cov_est : {"concat", "epoch"}, default="concat"
        Shrink each class's covariance, or each epoch's before averaging. In ranking the filters
        of three or more classes, "concat" weighs the classes equally and "epoch" by their size.
    transform_into : str, default="average_power"
        "average_power" gives each filter's power; "relative_power", its share of the power of all
        the filters applied (Ramoser et al. 2000); "csp_space", the filtered signals; and
        "covariances", their positive definite covariances, for pyRiemann.
    norm_trace : bool, default=False
        Scale each class's covariance to unit trace.
    component_order : {"mutual_info", "alternate"}, default="mutual_info"
        Most informative filters first, or taken in turn from each of two classes.
    class_mean : {"euclid", "riemann"}, default="euclid"
        How covariances are averaged. The Riemannian mean is less swayed by loud trials.
    tikhonov : float, default=0
        Penalty on a filter's squared length, in units of the mean channel variance.
    prior_covariances : array-like, optional
        Class covariances of other subjects, such as their ``covariances_``, of shape (n_classes,
        n_channels, n_channels) or a stack of those. Each subject is scaled to this one's power.
    prior_weight : float, default=0.5
        Weight in [0, 1] of their mean.
    input_type : {"auto", "epochs", "covariances"}, default="auto"
        How to read X. "auto" takes symmetric matrices for covariances.

    Attributes
    ----------
    filters_ : ndarray of shape (n_filters, n_channels)
        One filter a row, in order; the first ``n_components_`` are applied. There are as many as
        the rank of the data, or only those applied with ``tikhonov`` on two classes.
    patterns_ : ndarray of shape (n_filters, n_channels)
        How each filter's source appears on the scalp. Plot these, not the filters.
    eigenvalues_ : ndarray of shape (n_filters,)
        For two classes, the first one's share of each filter's power; for more, the ITFE criterion.
    covariances_ : ndarray of shape (n_classes, n_channels, n_channels)
        The class covariances that were diagonalized.
    n_components_ : int
        Number of filters applied.
    power_ : ndarray of shape (n_components,)
        Their mean power in training.
    mean_, std_ : ndarray of shape (n_components,)
        What ``log=False`` standardizes with.
    classes_ : ndarray of shape (n_classes,)
        The labels.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import CSP
    >>> X, y = np.random.default_rng(0).standard_normal((40, 6, 500)), np.arange(40) % 2
    >>> X[y == 0, 2] *= 3
    >>> csp = CSP(2).fit(X, y)
    >>> print(csp.eigenvalues_[0].round(1), csp.patterns_[0].argmax(), csp.transform(X).shape)
    0.9 2 (40, 2)
    """

    def __init__(
        self,
        n_components: int | None = 4,
        reg: str | float | None = None,
        log: bool | None = None,
        cov_est: str = "concat",
        transform_into: str = "average_power",
        norm_trace: bool = False,
        *,
        component_order: str = "mutual_info",
        class_mean: str = "euclid",
        tikhonov: float = 0.0,
        prior_covariances: ArrayLike | None = None,
        prior_weight: float = 0.5,
        input_type: str = "auto",
    ) -> None:
        self.n_components = n_components
        self.reg = reg
        self.log = log
        self.cov_est = cov_est
        self.transform_into = transform_into
        self.norm_trace = norm_trace
        self.component_order = component_order
        self.class_mean = class_mean
        self.tikhonov = tikhonov
        self.prior_covariances = prior_covariances
        self.prior_weight = prior_weight
        self.input_type = input_type

    def _learn(self, trials: Trials, y: Any) -> tuple[NDArray, NDArray]:
        shares = self._class_shares(trials, y)
        self._check_parameters()
        means, basis = class_means(
            trials,
            shares,
            reg=None if self.reg == "empirical" else self.reg,
            per_epoch=self.cov_est == "epoch",
            riemann=self.class_mean == "riemann",
        )
        if self.norm_trace:
            means /= np.einsum("kii->k", means)[:, None, None]
        if self.prior_covariances is not None:
            others = basis @ self._check_prior_covariances() @ basis.T
            scales = np.einsum("kii->", means) / np.einsum("skii->s", others)
            means += self.prior_weight * (np.tensordot(scales, others, 1) / len(others) - means)
        self.covariances_ = basis.T @ means @ basis

        counts = np.count_nonzero(shares, axis=1)
        priors = counts / counts.sum() if self.cov_est == "epoch" else None
        self.eigenvalues_, filters = self._diagonalize(means, priors)
        return filters @ basis, self.covariances_.sum(axis=0)

    def _diagonalize(self, means: NDArray, priors: NDArray | None) -> tuple[NDArray, NDArray]:
        alternate = self.component_order == "alternate"
        if self.tikhonov and len(means) == 2:
            return tikhonov_filters(means, self.tikhonov, self.n_components, alternate)
        ridge = self.tikhonov * shrink(means.mean(axis=0), 1.0)
        scores, filters = common_filters(means + ridge, priors)
        order = alternating_order(scores) if alternate else slice(None)
        return scores[order], filters[order]

    def _check_parameters(self) -> None:
        check_shrinkage("reg", self.reg, ("oas", "ledoit_wolf", "empirical", None))
        check_option("cov_est", self.cov_est, ("concat", "epoch"))
        check_bool("norm_trace", self.norm_trace)
        check_option("component_order", self.component_order, ("mutual_info", "alternate"))
        check_option("class_mean", self.class_mean, ("euclid", "riemann"))
        check_real("tikhonov", self.tikhonov, 0)
        check_real("prior_weight", self.prior_weight, 0, 1)
        if self.component_order == "alternate" and len(self.classes_) > 2:
            raise ValueError(
                f"component_order='alternate' needs two classes, and y has {len(self.classes_)}. "
                "Use 'mutual_info'."
            )

    def _check_prior_covariances(self) -> NDArray:
        """Give the other subjects as (n_subjects, n_classes, n_channels, n_channels)."""
        shape = (len(self.classes_), self.n_features_in_, self.n_features_in_)
        given: Any = self.prior_covariances
        if np.shape(given)[-3:] != shape:
            raise ValueError(
                f"prior_covariances must have shape {shape}, one matrix for each class, or be a "
                f"stack of those; got {np.shape(given)}."
            )
        others = as_float_array(given, "prior_covariances").astype(float).reshape(-1, *shape)
        check_finite(others, ("subject", "class", "channel"), name="prior_covariances")
        if not (np.einsum("skii->sk", others) > 0).all():
            raise ValueError("prior_covariances has a matrix with no power. Leave its subject out.")
        return others
