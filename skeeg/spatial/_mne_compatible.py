"""The attributes and methods by which MNE's tools know a spatial filter."""

from functools import cache
from typing import TYPE_CHECKING, Any, NoReturn

from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skeeg.spatial._sensors import fitted_info

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MNECompatible(BaseEstimator):
    """Filters with eigenvalues, as ``mne.decoding`` expects them."""

    filters_: NDArray
    patterns_: NDArray
    eigenvalues_: NDArray

    # MNE's own class, which join_mne puts behind this one, stores itself without a version.
    def __getstate__(self) -> dict[str, Any]:
        return BaseEstimator.__getstate__(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        join_mne()
        BaseEstimator.__setstate__(self, state)

    @property
    def save(self) -> NoReturn:
        """Withhold MNE's ``save``, which would write a file that nothing can read back."""
        raise AttributeError(
            f"{type(self).__name__} has no save, unlike MNE's CSP: store it with pickle or joblib."
        )

    @property
    def evals_(self) -> NDArray:
        """MNE's name for ``eigenvalues_``."""
        return self.eigenvalues_

    def plot_patterns(
        self, info: Any, components: ArrayLike | None = None, **options: Any
    ) -> "Figure":
        """Draw the patterns with MNE.

        Parameters
        ----------
        info : mne.Info
            The channels and their positions.
        components : int or array-like of int, optional
            Which to draw; by default all.
        **options
            Those of ``mne.decoding.SpatialFilter.plot_patterns``, such as ``ch_type`` and ``show``.
        """
        return self._in_mne(info).plot_patterns(components, **{"name_format": "CSP%01d"} | options)

    def plot_filters(
        self, info: Any, components: ArrayLike | None = None, **options: Any
    ) -> "Figure":
        """Draw the filters with MNE; the parameters are those of :meth:`plot_patterns`."""
        return self._in_mne(info).plot_filters(components, **{"name_format": "CSP%01d"} | options)

    def _in_mne(self, info: Any) -> Any:
        from mne.decoding import SpatialFilter

        check_is_fitted(self, "filters_")
        info = fitted_info(info, self.filters_.shape[1], getattr(self, "ch_names_", None))
        return SpatialFilter(info, self.filters_, evals=self.evals_, patterns=self.patterns_)


@cache
def join_mne() -> None:
    """Derive ``MNECompatible`` from the base of MNE's own spatial filters.

    At its defaults, ``get_spatial_filter_from_estimator`` takes nothing else. It is done when the
    first model is fitted or loaded, so that importing skeeg does not import MNE.
    """
    from mne.decoding import base

    MNECompatible.__bases__ = (getattr(base, "_GEDTransformer", BaseEstimator),)
