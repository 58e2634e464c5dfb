"""A supervised hidden Markov model for recordings without trials."""

import warnings
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.model_selection import StratifiedKFold
from sklearn.utils.validation import check_is_fitted

from skeeg._validation import (
    atomic,
    check_bool,
    check_input,
    check_int,
    check_labels,
    check_option,
    check_real,
)
from skeeg.classification._gaussians import (
    Gaussians,
    check_gaussian_parameters,
    fit_gaussians,
    log_likelihoods,
)
from skeeg.classification._markov import (
    choose_temperature,
    count_transitions,
    looks_shuffled,
    split_runs,
    temper,
)
from skeeg.classification._skew import compress, find_knees
from skeeg.classification._trellis import (
    OnlineTrellis,
    best_path,
    forward_scores,
    path_scores,
    quantize,
)

_N_FOLDS = 5
# A forest's or a neighbour vote's zero would veto a state outright.
_LEAST_PROBABILITY = 1e-12


class ViterbiClassifier(ClassifierMixin, BaseEstimator):
    """Decode a sequence of frames with a hidden Markov model whose states are the classes.

    The method of Lee et al. (2007), which is ``decoding="window"``, ``covariance="full"``,
    ``shrinkage=None``, ``unskew=False`` and ``temperature=1``. Rows must be in time order, in
    ``fit`` and after: cross-validate by run, and never shuffle.

    Parameters
    ----------
    estimator : classifier with ``predict_proba``, optional
        Gives the emissions, as its probabilities over the class frequencies. It may take frames
        of any shape. By default the emissions are Gaussian.
    decoding : {"causal", "window", "offline", "none"}, default="causal"
        The last state of the best path through all frames so far, or through the last ``window``
        of them; the best path through the whole run, which looks ahead; or each frame alone.
    window : int, default=16
        Frames seen by ``decoding="window"``, the present one included.
    covariance : {"tied", "full"}, default="tied"
        One covariance for all the Gaussians, or one each.
    shrinkage : "oas", float in [0, 1] or None, default="oas"
        Pull of the covariances toward the features' variances. "oas" (Chen et al. 2010) allows
        for frames that repeat each other.
    unskew : bool, default=True
        Give the Gaussians a soft logarithm of any feature with a long right tail, as power has.
    temperature : "auto" or float, default="auto"
        Divides the log-likelihoods, since overlapping frames count the same evidence many times
        and would swamp the transitions. "auto" validates causal decoding on consecutive fifths of
        each class of the training data, and is 1 if a class has fewer than five frames.
        Supervised steps before this one make the training data look too easy, and so the
        temperature too low: put them in ``estimator``. ``decoding="none"`` is never tempered.
    smoothing : float, default=1
        Added to every transition count, so that none is impossible.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The states.
    priors_ : ndarray of shape (n_classes,)
        Their frequencies, which are also the probabilities at the start of a run.
    transitions_ : ndarray of shape (n_classes, n_classes)
        Probability of moving from a row's state to a column's.
    temperature_ : float
        The temperature in use.
    knees_ : ndarray of shape (n_features,)
        Where positive, the Gaussians model ``arcsinh(x / knee)`` in place of the feature.
    emissions_ : classifier or named tuple
        The fitted ``estimator``, or the Gaussians' ``means``, ``whiteners`` and ``log_dets``.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import ViterbiClassifier
    >>> y = np.tile(np.repeat([0, 1], 100), 10)
    >>> X = y[:, None] + np.random.default_rng(0).standard_normal((2000, 1))
    >>> for decoding in ("none", "causal", "offline"):
    ...     model = ViterbiClassifier(decoding=decoding).fit(X[:1000], y[:1000])
    ...     print(decoding, f"{model.score(X[1000:], y[1000:]):.2f}")
    none 0.69
    causal 0.92
    offline 0.97
    """

    # Under metadata routing, the runs given to a splitter are meant for this model too.
    __metadata_request__fit: ClassVar = {"groups": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}

    def __init__(
        self,
        estimator: Any = None,
        *,
        decoding: str = "causal",
        window: int = 16,
        covariance: str = "tied",
        shrinkage: str | float | None = "oas",
        unskew: bool = True,
        temperature: str | float = "auto",
        smoothing: float = 1.0,
    ) -> None:
        self.estimator = estimator
        self.decoding = decoding
        self.window = window
        self.covariance = covariance
        self.shrinkage = shrinkage
        self.unskew = unskew
        self.temperature = temperature
        self.smoothing = smoothing

    @atomic
    def fit(self, X: Any, y: Any, groups: ArrayLike | None = None) -> Self:
        """Estimate the emissions, the transitions and the temperature.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_features)
            The frames, in time order.
        y : array-like of shape (n_frames,)
            Their states.
        groups : array-like of shape (n_frames,), optional
            Their runs. No transition is counted where the group changes.
        """
        self._check_parameters()
        X = self._check_frames(X, reset=True)
        self.classes_, codes = check_labels(y, len(X))
        runs = split_runs(groups, len(X))
        counts = count_transitions(codes, runs)
        if self.decoding != "none" and looks_shuffled(counts):
            warnings.warn(
                "The labels look shuffled: each says nothing of the next. Keep frames in time "
                "order (split by run, with shuffle=False), or use decoding='none'.",
                stacklevel=3,
            )
        smoothed = counts + float(self.smoothing)
        self.transitions_ = smoothed / smoothed.sum(axis=1, keepdims=True)
        self.priors_ = np.bincount(codes) / len(codes)
        unskew = self.unskew and self.estimator is None
        self.knees_ = find_knees(X, codes) if unskew else np.zeros(X.shape[1])
        X = compress(X, self.knees_)
        self.emissions_ = self._fit_emissions(X, codes)
        self.temperature_ = self._find_temperature(X, codes, runs)
        return self

    def predict(self, X: Any, groups: ArrayLike | None = None) -> NDArray:
        """Decode the states.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_features)
            The frames, in time order.
        groups : array-like of shape (n_frames,), optional
            Their runs; decoding starts afresh in each. Without them, a join between runs is
            taken as at most one more change of state.

        Returns
        -------
        ndarray of shape (n_frames,)
            The states.
        """
        if self.decoding != "offline":
            states = self._decode(X, groups).argmax(axis=0)
        else:
            runs, (start, moves) = self._emissions_by_run(X, groups), self._log_chain()
            states = np.hstack([best_path(forward_scores(r, start, moves), moves) for r in runs])
        return self.classes_[states]

    def predict_proba(self, X: Any, groups: ArrayLike | None = None) -> NDArray:
        """Weigh each state by the probability of the best path through it.

        The largest is always the state that `predict` gives.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_features)
            The frames, in time order.
        groups : array-like of shape (n_frames,), optional
            Their runs; decoding starts afresh in each.

        Returns
        -------
        ndarray of shape (n_frames, n_classes)
            Rows sum to one.
        """
        return softmax(self._decode(X, groups), axis=0).T

    def stream(self) -> "ViterbiStream":
        """Start decoding one run whose frames are still to arrive."""
        return ViterbiStream(self)

    def _check_parameters(self) -> None:
        check_option("decoding", self.decoding, ("causal", "window", "offline", "none"))
        check_int("window", self.window)
        check_gaussian_parameters(self.covariance, self.shrinkage)
        check_bool("unskew", self.unskew)
        check_real("smoothing", self.smoothing, 0, ends="()")
        if self.temperature != "auto":
            check_real("temperature, unless 'auto',", self.temperature, 0, ends="()")
        if self.estimator is not None and not hasattr(self.estimator, "predict_proba"):
            raise ValueError(
                f"estimator must be a classifier with predict_proba; got {self.estimator!r}. "
                "CalibratedClassifierCV adds that method."
            )

    def _check_frames(self, X: Any, *, reset: bool) -> NDArray:
        ndim = [2] if self.estimator is None else [2, 3, 4]
        return check_input(self, X, reset=reset, axes=("frame", "feature"), ndim=ndim)

    def _fit_emissions(self, X: NDArray, codes: NDArray) -> Any:
        if self.estimator is None:
            return fit_gaussians(X, codes, self.covariance, self.shrinkage, serial=True)
        return clone(self.estimator).fit(X, self.classes_[codes])

    def _log_likelihoods(self, emissions: Any, X: NDArray) -> NDArray:
        if isinstance(emissions, Gaussians):
            return log_likelihoods(X, emissions)
        posterior = np.maximum(emissions.predict_proba(X), _LEAST_PROBABILITY, dtype=float)
        return np.log(posterior / self.priors_).T

    def _find_temperature(self, X: NDArray, codes: NDArray, runs: list[slice]) -> float:
        if self.temperature != "auto":
            return float(self.temperature)
        if np.bincount(codes).min() < _N_FOLDS:
            return 1.0
        held_out = np.empty((len(self.classes_), len(X)))
        for train, test in StratifiedKFold(_N_FOLDS).split(X, codes):
            emissions = self._fit_emissions(X[train], codes[train])
            held_out[:, test] = self._log_likelihoods(emissions, X[test])
        return choose_temperature(held_out, codes, runs, *self._log_chain())

    def _log_chain(self) -> tuple[NDArray, NDArray]:
        return quantize(np.log(self.priors_)), quantize(np.log(self.transitions_))

    def _emissions_by_run(self, X: Any, groups: ArrayLike | None) -> list[NDArray]:
        self._check_parameters()  # decoding may be changed without fitting again
        X = compress(self._check_frames(X, reset=False), self.knees_)
        temperature = 1.0 if self.decoding == "none" else self.temperature_
        emissions = temper(self._log_likelihoods(self.emissions_, X), temperature)
        return [emissions[:, run] for run in split_runs(groups, len(X))]

    def _online_trellis(self) -> OnlineTrellis:
        memory = {"causal": None, "window": self.window, "none": 1}[self.decoding]
        return OnlineTrellis(*self._log_chain(), memory)

    def _decode(self, X: Any, groups: ArrayLike | None) -> NDArray:
        runs = self._emissions_by_run(X, groups)
        if self.decoding == "offline":
            return np.hstack([path_scores(run, *self._log_chain()) for run in runs])
        return np.hstack([self._online_trellis().extend(run) for run in runs])


class ViterbiStream:
    """Decode frames as they arrive, in constant memory and with exactly the batch result.

    Parameters
    ----------
    model : ViterbiClassifier
        A fitted model with any ``decoding`` but "offline". Refitting it leaves the stream alone.

    Attributes
    ----------
    proba : ndarray of shape (n_frames, n_classes)
        What ``predict_proba`` gives for the frames of the last `update`.

    Examples
    --------
    >>> import numpy as np
    >>> from skeeg import ViterbiClassifier
    >>> y = np.repeat(["rest", "move", "rest"], 50)
    >>> X = (y == "move")[:, None] + np.random.default_rng(0).normal(0, 0.1, (150, 2))
    >>> stream = ViterbiClassifier().fit(X, y).stream()
    >>> stream.update([[0.1, 0.0]]).tolist(), stream.update([[0.9, 1.0]]).tolist()
    (['rest'], ['move'])
    """

    def __init__(self, model: ViterbiClassifier) -> None:
        check_is_fitted(model)
        model._check_parameters()
        if model.decoding == "offline":
            raise ValueError(
                "decoding='offline' needs the whole run, so it cannot stream. "
                "Use set_params(decoding='causal'); there is no need to fit again."
            )
        self._model, self._trellis = copy(model), model._online_trellis()
        self.proba = np.empty((0, len(model.classes_)))

    def update(self, X: Any) -> NDArray:
        """Take the next frames and return their states.

        Parameters
        ----------
        X : array-like of shape (n_frames, n_features)
            Any number of frames. If they are refused, the stream stays as it was.

        Returns
        -------
        ndarray of shape (n_frames,)
            The states.
        """
        scores = self.proba.T[:, :0]
        if np.shape(X)[:1] != (0,):  # an amplifier may have nothing new
            scores = self._trellis.extend(*self._model._emissions_by_run(X, None))
        self.proba = softmax(scores, axis=0).T
        return self._model.classes_[scores.argmax(axis=0)]
