"""The one gate for all input: arrays, lists, MNE objects, labels and parameters."""

from skeeg._validation._arrays import (
    EPOCHS,
    as_float_array,
    check_finite,
    check_positive_definite,
    check_recording,
    holds_covariances,
)
from skeeg._validation._estimators import (
    EpochsInputMixin,
    FeatureNamesMixin,
    Transformer,
    atomic,
    check_features,
    check_input,
    warn_unconverged,
)
from skeeg._validation._labels import check_labels, check_sample_weight
from skeeg._validation._mne import is_epochs, is_raw, signal_channels
from skeeg._validation._parameters import (
    Seed,
    check_band,
    check_bool,
    check_frequencies,
    check_int,
    check_memory,
    check_option,
    check_real,
    check_shrinkage,
    resolve_sfreq,
)
from skeeg._validation._trials import Trials, check_trials

__all__ = [
    "EPOCHS",
    "EpochsInputMixin",
    "FeatureNamesMixin",
    "Seed",
    "Transformer",
    "Trials",
    "as_float_array",
    "atomic",
    "check_band",
    "check_bool",
    "check_features",
    "check_finite",
    "check_frequencies",
    "check_input",
    "check_int",
    "check_labels",
    "check_memory",
    "check_option",
    "check_positive_definite",
    "check_real",
    "check_recording",
    "check_sample_weight",
    "check_shrinkage",
    "check_trials",
    "holds_covariances",
    "is_epochs",
    "is_raw",
    "resolve_sfreq",
    "signal_channels",
    "warn_unconverged",
]
