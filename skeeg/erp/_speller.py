"""The clusterer's methods for spelling."""

from typing import Any

from numpy.typing import ArrayLike, NDArray

from skeeg._validation import EPOCHS, check_input
from skeeg.erp._coded import spell_codes
from skeeg.erp._codes import read_codes, read_prior, warn_of_repeats
from skeeg.erp._inputs import USERS, compare_times, split_users
from skeeg.erp._problem import prepare
from skeeg.erp._spelling import Spelling, spell_scores
from skeeg.erp._stream import SpellerStream
from skeeg.erp._whitening import Timing, Whitener


class SpellerMixin:
    """Spell with a fitted clusterer, or live."""

    user_channels: Any
    timing_: Timing
    whiteners_: list[Whitener]
    readings_: dict[str, NDArray]
    _loadings: Any

    def spell(
        self, X: Any, flashed: ArrayLike, groups: ArrayLike, *, prior: ArrayLike | None = None
    ) -> Spelling:
        """Give each selection's symbol, and the probability that it is right.

        The selections may be new, or those that ``fit`` saw: these are known by their epochs, and
        each is judged by the response that the others imply. After a fit without codes, this is
        ``spell_scores`` of ``decision_function``.

        Parameters
        ----------
        X : array-like or Epochs
            Trials shaped as in ``fit``, each selection's in the order of its flashes.
        flashed : array-like of bool, of shape (n_trials, n_symbols)
            The symbols that each flash lit. The layout need not be that of ``fit``.
        groups : array-like of shape (n_trials,)
            The selection that each flash belongs to.
        prior : array-like of shape (n_symbols,) or (n_selections, n_symbols), optional
            How likely each symbol is beforehand, up to a factor, as from a language model.

        Returns
        -------
        Spelling
            ``symbols``, ``proba`` and ``confidence``, in the order of ``np.unique(groups)``.

        Examples
        --------
        >>> from skeeg import CoupledCPDClustering
        >>> from skeeg.datasets import make_p300
        >>> data = make_p300(symbols=[4, 0, -1], layout=6, snr=2, sfreq=50, random_state=0)
        >>> model = CoupledCPDClustering(2, random_state=0)
        >>> model = model.fit(data.X, flashed=data.flashed, groups=data.groups)
        >>> result = model.spell(data.X, data.flashed, data.groups)
        >>> result.symbols[:2], result.confidence > 0.9
        (array([4, 0]), array([ True,  True, False]))
        """
        data = self._admit(X)
        warn_of_repeats(data)
        if not hasattr(self, "readings_"):
            return spell_scores(self._loadings(data)[:, 0], flashed, groups, prior=prior)
        codes = read_codes(flashed, groups, len(data))
        log_priors = read_prior(prior, len(codes.rows), codes.flashed.shape[1])
        white = prepare(split_users(data, self.user_channels), self.whiteners_, self.timing_)
        return spell_codes(self.readings_, white, codes, log_priors, self.timing_)

    def stream(self, *, threshold: float = 0.95, prior: ArrayLike | None = None) -> SpellerStream:
        """Start spelling live. The model need not be fitted; if it is, it gives a head start.

        Parameters
        ----------
        threshold : float, default=0.95
            The confidence at which the stream is ``sure``.
        prior : array-like of shape (n_symbols,), optional
            How likely each symbol is in the first selection, up to a factor.

        Returns
        -------
        SpellerStream
            It keeps its own copy of the model.
        """
        return SpellerStream(self, threshold=threshold, prior=prior)

    def _admit(self, X: Any) -> NDArray:
        axes = USERS if len(getattr(self, "sample_shape_", ())) == 3 else EPOCHS
        data = check_input(self, X, reset=False, axes=axes, free=())
        if not hasattr(self, "time_span_"):
            compare_times(X, "X", self, self.timing_)
        return data
