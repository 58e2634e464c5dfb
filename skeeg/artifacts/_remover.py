"""The estimator that finds and removes blinks, eye movements and line noise."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from skeeg._validation import (
    EpochsInputMixin,
    Seed,
    Transformer,
    atomic,
    check_frequencies,
    check_int,
    check_option,
    check_real,
)
from skeeg.artifacts._bands import CENTRES, FRAME_RATE
from skeeg.artifacts._blocks import Cleaner
from skeeg.artifacts._decomposition import DECOMPOSITIONS
from skeeg.artifacts._learning import Learned, learn
from skeeg.artifacts._line_noise import Line, find_lines
from skeeg.artifacts._recording import choose_excerpts, read, read_positions, read_side, write
from skeeg.artifacts._removal import choose, project, subtract
from skeeg.artifacts._subtraction import plan_subtraction
from skeeg.artifacts._windows import make_windows


class TensorArtifactRemover(EpochsInputMixin, Transformer):
    """Remove blinks, eye movements and line noise, with no EOG channel or montage needed.

    ``fit`` decomposes a channel x frequency x time wavelet tensor (Manocha, 2019), recognises
    the eyes among its components, and refits their patterns where they are active. Each mains
    harmonic that stands out is one more component. ``transform`` subtracts the artifacts only
    when and at the frequencies that they are active. Data in which ``fit`` finds none comes
    back unchanged.

    X is ``mne.io.Raw``, ``mne.Epochs``, or an array of shape (n_channels, n_times) or
    (n_epochs, n_channels, n_times). It need not be filtered.

    Parameters
    ----------
    sfreq : float, optional
        The sampling rate in Hz, at least 32. MNE objects bring their own.
    n_components : int, optional
        The rank of the decomposition. By default it follows the number of outstanding spatial
        directions, and components that share a pattern are merged. Tucker and PARAFAC2 give at
        most one component for each channel.
    decomposition : {"cp", "tucker", "parafac2", "cmtf"}, default="cp"
        The model of the tensor. ``"cmtf"`` couples it in time to a side recording.
    removal : {"subtraction", "projection"}, default="subtraction"
        ``"projection"`` is Manocha's: it projects the components' patterns out of the whole
        recording, which lowers its rank and takes much brain signal. It can be set after ``fit``.
    exclude : sequence of int or str, optional
        The components to remove, by index or by kind, such as ``["blink", 3]``. By default,
        all but those of kind ``"other"``. It can be set after ``fit``.
    threshold : float, default=4.0
        Eye activity is subtracted around where it exceeds this many standard deviations of the
        background. Lower it to catch smaller events, at some cost in brain signal.
    line_freq : "auto", float or None, default="auto"
        The mains frequency in Hz. ``"auto"`` tries 50 and 60, and None leaves line noise alone.
    max_duration : float, default=180.0
        ``fit`` uses about this many seconds at most, spread evenly over X.
    max_iter : int, default=2000
        The most iterations of the decomposition.
    tol : float, default=1e-4
        It stops when iterations lower its loss by less than this fraction.
    random_state : int, RandomState or None, default=None
        Seeds the part of the decomposition's start that singular vectors do not give.

    Attributes
    ----------
    n_components_ : int
        The number of components. Eyes come first and line noise last.
    kinds_ : ndarray of str of shape (n_components,)
        ``"blink"``, ``"eye_movement"``, ``"line_noise"`` or ``"other"``.
    scores_ : ndarray of shape (n_components,)
        The evidence of being an artifact, from 0 to 1; ``"other"`` is below 0.5.
    patterns_ : ndarray of shape (n_components, n_channels)
        Spatial signatures, each with a largest entry of 1.
    spectra_ : ndarray of shape (n_components, n_freqs)
        Spectral signatures: amplitudes at ``freqs_``, at unit length.
    freqs_ : ndarray of shape (n_freqs,)
        The centres of six octaves from 0.5 to 32 Hz, followed by ``line_freqs_``.
    activations_ : ndarray of shape (n_components, n_windows)
        Temporal signatures: amplitudes at the strongest channel, in the units of X.
    times_ : ndarray of shape (n_windows,)
        The centres of the half-second windows that ``fit`` used, in seconds from the start of X,
        with epochs laid end to end. There are gaps where it skipped data.
    filters_ : ndarray of shape (n_components, n_channels)
        The spatial filters that detect the components.
    thresholds_ : ndarray of shape (n_components,)
        The filtered amplitude at which each is subtracted; 0 for line noise.
    line_freqs_ : ndarray of shape (n_lines,)
        The frequencies of the last components.
    ignored_channels_ : ndarray of int
        Flat or very noisy channels, in which eye activity is neither sought nor removed.
    subspaces_, band_filters_ : list of ndarray
        For each component, all the patterns that are subtracted, and their filters.
    background_ : ndarray of shape (7,)
        A typical channel's amplitude without the eyes, below 0.5 Hz and in each octave.
    n_iter_ : int
        The iterations of the decomposition.
    loss_ : float
        Its relative squared error.
    continuous_ : bool
        Whether ``fit`` saw a continuous recording. If not, 2-D arrays are refused.
    sfreq_ : float
        The sampling rate.
    ch_names_ : list of str
        The channels that are cleaned, if X was an MNE object.

    Examples
    --------
    >>> from skeeg import TensorArtifactRemover
    >>> from skeeg.datasets import make_artifacts
    >>> from skeeg.metrics import relative_error
    >>> data = make_artifacts(random_state=0)
    >>> remover = TensorArtifactRemover(data.sfreq, random_state=0)
    >>> cleaned = remover.fit_transform(data.X)
    >>> sorted(set(remover.kinds_.tolist()))
    ['blink', 'eye_movement', 'line_noise', 'other']
    >>> relative_error(data.clean, cleaned) < relative_error(data.clean, data.X) / 3
    True

    Remove the blinks only, without fitting again:

    >>> remover.set_params(exclude=["blink"]).transform(data.X).shape
    (19, 15000)
    """

    def __init__(
        self,
        sfreq: float | None = None,
        n_components: int | None = None,
        *,
        decomposition: str = "cp",
        removal: str = "subtraction",
        exclude: Sequence[int | str] | None = None,
        threshold: float = 4.0,
        line_freq: float | str | None = "auto",
        max_duration: float = 180.0,
        max_iter: int = 2000,
        tol: float = 1e-4,
        random_state: Seed = None,
    ) -> None:
        self.sfreq = sfreq
        self.n_components = n_components
        self.decomposition = decomposition
        self.removal = removal
        self.exclude = exclude
        self.threshold = threshold
        self.line_freq = line_freq
        self.max_duration = max_duration
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    sfreq_: float

    @atomic
    def fit(self, X: Any, y: Any = None, side: Any = None) -> Self:
        """Learn the artifacts' signatures and thresholds.

        Parameters
        ----------
        X : Raw, Epochs or array-like
            The EEG. Bad channels and annotations that begin with "bad" are skipped.
        y : None
            Ignored.
        side : array-like or list of str, optional
            A simultaneous recording that sees the eyes: an array shaped as X but for its
            channels, or names of channels of X. By default the EOG channels of X or, for
            ``"cmtf"`` without those, its MEG. ``transform`` does not need it.
        """
        method = check_option("decomposition", self.decomposition, DECOMPOSITIONS)
        rank = (
            None
            if self.n_components is None
            else check_int("n_components", self.n_components, 1, 64)
        )
        threshold = check_real("threshold", self.threshold, 0, ends="()")
        duration = check_real("max_duration", self.max_duration, 1)
        solver = {
            "max_iter": check_int("max_iter", self.max_iter),
            "tol": check_real("tol", self.tol, 0),
            "random_state": self.random_state,
        }
        data = read(self, X, reset=True)
        check_real("sfreq", self.sfreq_, FRAME_RATE)
        mains = self._mains()
        side = read_side(X, side, data.shape, use_meg=method == "cmtf")
        excerpts = choose_excerpts(X, data, side, self.sfreq_, duration)
        windows = make_windows(excerpts, self.sfreq_)
        positions = read_positions(X, getattr(self, "ch_names_", None))
        learned, self.background_, result = learn(
            windows, positions, threshold, method, rank, **solver
        )
        self.continuous_ = data.ndim == 2
        self.times_ = windows.times
        self.ignored_channels_ = np.flatnonzero(~windows.channels)
        self.n_iter_, self.loss_ = result.n_iter, result.loss
        self._store(learned, find_lines(excerpts, self.sfreq_, mains, windows.levels[1:].max()))
        self._cleaner()  # refuses a bad removal or exclude now, not at the first transform
        return self

    def transform(self, X: Any) -> Any:
        """Remove the chosen components.

        Parameters
        ----------
        X : Raw, Epochs or array-like
            EEG with the channels and rate that ``fit`` saw. Each epoch is cleaned on its own.

        Returns
        -------
        Raw, Epochs or ndarray
            A copy of X in which only the good EEG channels differ.
        """
        data = read(self, X, reset=False)
        return write(X, data, getattr(self, "ch_names_", None), self.sfreq_, self._cleaner())

    def _mains(self) -> list[float]:
        if self.line_freq is None or isinstance(self.line_freq, str):
            return [50.0, 60.0] if check_option("line_freq", self.line_freq, ("auto", None)) else []
        freq = check_real("line_freq", self.line_freq, 10)
        return check_frequencies("line_freq", freq, self.sfreq_).tolist()

    def _store(self, slow: Learned, lines: list[Line]) -> None:
        self.n_components_ = len(slow.kinds) + len(lines)
        self.line_freqs_ = np.array([line.freq for line in lines])
        self.freqs_ = np.r_[CENTRES[1:], self.line_freqs_]
        self.kinds_ = np.array([*slow.kinds, *["line_noise"] * len(lines)])
        self.scores_ = np.r_[slow.scores, [line.score for line in lines]]
        self.thresholds_ = np.r_[slow.thresholds, np.zeros(len(lines))]
        self.patterns_ = np.array([*slow.patterns, *(line.patterns[0] for line in lines)])
        self.filters_ = np.array([*slow.filters, *(line.filters[0] for line in lines)])
        self.spectra_ = np.pad(slow.spectra, (0, len(lines)))
        self.spectra_[len(slow.kinds) :, len(CENTRES) - 1 :] = np.eye(len(lines))
        amplitudes = (np.interp(self.times_, line.times, line.amplitudes) for line in lines)
        self.activations_ = np.array([*slow.activations, *amplitudes])
        self.subspaces_ = [*slow.subspaces, *(line.patterns for line in lines)]
        self.band_filters_ = [*slow.band_filters, *(line.filters for line in lines)]

    def _cleaner(self) -> Cleaner:
        check_option("removal", self.removal, ("subtraction", "projection"))
        chosen = choose(self.exclude, self.kinds_)
        if self.removal == "projection":
            return partial(project, patterns=self.patterns_[chosen])
        n_slow = self.n_components_ - len(self.line_freqs_)
        slow = chosen[chosen < n_slow]
        lines = [
            (self.line_freqs_[index - n_slow], self.subspaces_[index], self.band_filters_[index])
            for index in chosen[chosen >= n_slow]
        ]
        plan = None
        if len(slow):
            plan = plan_subtraction(
                self.filters_[slow],
                self.thresholds_[slow],
                self.spectra_[slow, : len(CENTRES) - 1],
                np.array([self.subspaces_[index] for index in slow]),
                np.array([self.band_filters_[index] for index in slow]),
                self.background_,
            )
        return partial(subtract, sfreq=self.sfreq_, lines=lines, plan=plan)
