"""What the CSP family shares: its input, its outputs and its patterns."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Tags

from skeeg._linalg import blocks, orient, positive_definite
from skeeg._validation import (
    EpochsInputMixin,
    FeatureNamesMixin,
    Transformer,
    Trials,
    atomic,
    check_bool,
    check_int,
    check_labels,
    check_option,
    check_trials,
)

_POWERS = ("average_power", "relative_power")
_QUIETEST = 1e-12  # of an epoch's power in all components; keeps the logarithm finite


class SpatialFilter(EpochsInputMixin, FeatureNamesMixin, Transformer, ABC):
    """A bank of spatial filters. A subclass only says how they are learned."""

    n_components: int | None
    transform_into: str
    log: bool | None
    input_type: str

    @abstractmethod
    def _learn(self, trials: Trials, y: Any) -> tuple[NDArray, NDArray]:
        """Return filters (n_filters, n_channels), best first, and the covariance that they see."""

    def _prepare(self, trials: Trials, *, reset: bool) -> Trials:
        """Change the trials before they are learned from or filtered."""
        return trials

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the filters.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or Epochs
            Band-passed epochs, or their covariances (n_epochs, n_channels, n_channels).
        y : array-like of shape (n_epochs,)
            The labels, for the methods that use them.
        """
        self._fit(X, y, transform=False)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> NDArray:
        """Do ``fit`` and ``transform`` with one pass over the signals."""
        return self._fit(X, y, transform=True)

    def transform(self, X: Any) -> NDArray:
        """Apply the first ``n_components_`` filters.

        Parameters
        ----------
        X : array-like of shape (n_epochs, n_channels, n_times) or Epochs
            Band-passed epochs, or their covariances (n_epochs, n_channels, n_channels).

        Returns
        -------
        ndarray
            As ``transform_into`` asks: powers (n_epochs, n_components), signals (n_epochs,
            n_components, n_times) or covariances (n_epochs, n_components, n_components). An
            all-zero epoch gets the mean training power, which favours no class.
        """
        trials = self._prepare(check_trials(self, X, reset=False), reset=False)
        filters = self.filters_[: self.n_components_]
        if self.transform_into == "csp_space" or trials.are_covariances:
            return self._output(trials)
        # Filtering first is cheaper than the covariances of all channels.
        reduced = np.empty((len(trials.data), len(filters), len(filters)))
        for rows in blocks(trials.data):
            sources = filters @ trials.data[rows]
            reduced[rows] = sources @ sources.mT / sources.shape[2]
        return self._summarize(reduced, trials.dtype)

    @atomic
    def _fit(self, X: Any, y: Any, *, transform: bool) -> Any:
        self._check_output_parameters()
        trials = self._prepare(check_trials(self, X, reset=True), reset=True)
        filters, covariance = self._learn(trials, y)
        seen = filters @ covariance
        patterns = np.linalg.pinv(seen @ filters.T, hermitian=True) @ seen
        signs = orient(patterns)
        self.filters_, self.patterns_ = signs * filters, signs * patterns
        self.n_components_ = min(self.n_components or len(filters), len(filters))

        reduced = self._reduce(trials.covariances)
        live = reduced[trials.live]
        self.power_ = self._power(live, relative=False).mean(axis=0)
        power = self._power(live, self.transform_into == "relative_power")
        self.mean_, self.std_ = power.mean(axis=0), power.std(axis=0)
        return self._output(trials, reduced) if transform else None

    def _check_output_parameters(self) -> None:
        if self.n_components is not None:
            check_int("n_components", self.n_components)
        check_option("transform_into", self.transform_into, (*_POWERS, "csp_space", "covariances"))
        if self.log is not None:
            check_bool("log", self.log)
            if not self._outputs_table():
                raise ValueError(f"log must be None when transform_into={self.transform_into!r}.")

    def _reduce(self, covariances: NDArray) -> NDArray:
        filters = self.filters_[: self.n_components_]
        return filters @ covariances @ filters.T.copy()

    def _output(self, trials: Trials, reduced: NDArray | None = None) -> NDArray:
        if self.transform_into == "csp_space":
            epochs = trials.epochs("transform_into='csp_space'", "ask for 'covariances'")
            filters = self.filters_[: self.n_components_].astype(trials.dtype)
            return filters @ epochs.astype(trials.dtype, copy=False)
        if reduced is None:
            reduced = self._reduce(trials.covariances)
        return self._summarize(reduced, trials.dtype)

    def _summarize(self, reduced: NDArray, dtype: np.dtype) -> NDArray:
        reduced[np.einsum("nii->n", reduced) <= 0] = np.diag(self.power_)
        if self.transform_into == "covariances":
            return positive_definite((reduced + reduced.mT) / 2, dtype)
        power = self._power(reduced, self.transform_into == "relative_power")
        if self.log is None or self.log:
            return np.log(power).astype(dtype)
        return ((power - self.mean_) / np.where(self.std_ > 0, self.std_, 1)).astype(dtype)

    @staticmethod
    def _power(reduced: NDArray, relative: bool) -> NDArray:
        power = np.einsum("nii->ni", reduced)
        total = np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny ** 0.5)
        power = np.maximum(power, _QUIETEST * total)
        return power / total if relative else power

    def _outputs_table(self) -> bool:
        return self.transform_into in _POWERS

    @property
    def _n_features_out(self) -> int:
        return self.n_components_


class SupervisedFilter(SpatialFilter):
    """Spatial filters that are learned from labels."""

    def _class_shares(self, trials: Trials, y: Any) -> NDArray:
        """Set ``classes_``; give each live trial's share (n_classes, n_epochs) in its class."""
        self.classes_, codes = check_labels(y, len(trials.data))
        members = (codes == np.arange(len(self.classes_))[:, None]) & trials.live
        counts = members.sum(axis=1, keepdims=True)
        if not counts.all():
            raise ValueError(
                f"Every epoch of class {self.classes_[counts.argmin()]} is zero. Drop that class."
            )
        return members / counts

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
