"""Read MNE objects: which channels are signal, and in what order."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The first group that a recording has is used. Volts and tesla differ by eight orders of
# magnitude, so mixing groups would silently drown one of them.
_SIGNAL_TYPES = (
    ("eeg", "ecog", "seeg", "dbs"),
    ("csd",),
    ("mag", "grad"),
    ("hbo", "hbr"),
)


def is_epochs(X: Any) -> bool:
    """Tell whether X is ``mne.Epochs``, or the list of them that cross-validation makes."""
    # Whoever holds an MNE object has imported MNE; others need not wait for it.
    mne = sys.modules.get("mne")
    first = X[0] if isinstance(X, list | tuple) and X else X
    return mne is not None and not isinstance(X, np.ndarray) and isinstance(first, mne.BaseEpochs)


def is_raw(X: Any) -> bool:
    """Tell whether X is an ``mne.io.Raw``."""
    mne = sys.modules.get("mne")
    return mne is not None and not isinstance(X, np.ndarray) and isinstance(X, mne.io.BaseRaw)


def signal_channels(info: Any) -> list[str]:
    """Name the good brain-signal channels: never triggers, EOG or channels marked bad."""
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    for group in _SIGNAL_TYPES:
        names = [name for name in types if types[name] in group and name not in info["bads"]]
        if names:
            return names
    raise ValueError(
        f"X has no good EEG or MEG channel; its types are {sorted(set(types.values()))}. "
        "Use set_channel_types, or check info['bads']."
    )


def read_epochs(X: Any, ch_names: Sequence[str] | None) -> tuple[NDArray, float, list[str]]:
    """Return the data, sampling rate and names of the given channels, or of all signal channels."""
    parts = X if isinstance(X, list | tuple) else [X]
    names = list(ch_names or signal_channels(parts[0].info))
    sfreq, n_times = parts[0].info["sfreq"], len(parts[0].times)
    for index, part in enumerate(parts):
        if not is_epochs(part) or (part.info["sfreq"], len(part.times)) != (sfreq, n_times):
            raise ValueError(
                f"X[{index}] is not Epochs of {n_times} samples at {sfreq:g} Hz, as X[0] is. "
                "Resample and crop them alike."
            )
    data = [part.get_data(picks=_locate(names, part.info), verbose=False) for part in parts]
    return (data[0] if len(data) == 1 else np.concatenate(data)), sfreq, names


def _locate(names: list[str], info: Any) -> list[int]:
    position = {name: index for index, name in enumerate(info["ch_names"])}
    if missing := [name for name in names if name not in position]:
        raise ValueError(
            f"X lacks the channels {missing}, which the model uses. Add them, or fit without them."
        )
    if bad := [name for name in names if name in info["bads"]]:
        raise ValueError(
            f"The channels {bad} are marked bad in X, but the model uses them. "
            "Call interpolate_bads, or fit without them."
        )
    return [position[name] for name in names]
