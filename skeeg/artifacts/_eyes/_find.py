"""From excerpts of a recording to its slow components, their kinds and their thresholds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skeeg.artifacts._bands import CENTRES
from skeeg.artifacts._components import Component, unit_peak
from skeeg.artifacts._excerpts import Excerpt
from skeeg.artifacts._eyes._decomposition import build_tensor, decompose, soft_whitener
from skeeg.artifacts._eyes._estimate import passband
from skeeg.artifacts._eyes._model import FAINT, model, widened
from skeeg.artifacts._eyes._recognition import Verdict, event_height, judge
from skeeg.artifacts._eyes._refit import candidates
from skeeg.artifacts._eyes._second_look import further_eyes
from skeeg.artifacts._eyes._windows import Windows, make_windows, resting_amplitude

_OWN = 0.2  # of a movement's gain must be left when its detector is made blind to blinks


class Found(NamedTuple):
    """The components, eyes first and strongest first, and what else was learned."""

    components: list[Component]
    times: NDArray
    background: NDArray  # a typical channel's amplitude in each band
    result: Any  # the solver's


def find(
    excerpts: Sequence[Excerpt],
    sfreq: float,
    positions: NDArray | None,
    threshold: float,
    use_side: bool,
    method: str,
    rank: int | None,
    **solver: Any,
) -> Found:
    """Decompose the excerpts, recognise the eyes, and model each component against the brain."""
    windows = make_windows(excerpts, sfreq)
    whitener = soft_whitener(windows)
    factors, result = decompose(*build_tensor(windows, whitener), method, rank, **solver)
    verdicts = [judge(windows, c, positions) for c in candidates(windows, whitener, factors)]
    verdicts.sort(key=lambda v: -event_height(windows.waveform(v.of.filter), v.of.active))
    n_eeg, any_eyes = len(windows.spread), any(v.kind != "other" for v in verdicts)
    wide = windows.with_side() if use_side and any_eyes and windows.side.size else windows
    verdicts = [v._replace(of=widened(wide, v.of)) for v in verdicts]
    eyes = [v for v in verdicts if v.kind != "other"]
    others = [v for v in verdicts if v.kind == "other"]
    if eyes and rank is None:
        eyes += list(further_eyes(wide, eyes, n_eeg, positions))
    models, levels = model(wide, n_eeg, [v.of for v in eyes], [v.of for v in others])
    components: list[Component] = []
    for verdict, own in zip(eyes + others, models, strict=True):
        blink = next((c for c in components if c.kind == "blink"), None)
        components.append(_component(windows, verdict, own, blink, levels, threshold))
    return Found(components, windows.times, levels, result)


def _component(
    windows: Windows,
    verdict: Verdict,
    own: tuple[NDArray, NDArray, Any],
    blink: Component | None,
    levels: NDArray,
    threshold: float,
) -> Component:
    """Give a modelled component its detector, and the threshold of that."""
    candidate, kind, evidence = verdict
    subspace, weighted, _ = own
    pattern, gains = unit_peak(subspace[0]), passband(candidate.spectrum)
    # Each band's filter counts by how far the component stands out there.
    weights = (gains * np.r_[0, candidate.spectrum] ** 2) @ weighted[:, 0]
    weights /= weights @ pattern
    # Blinks are large, so nothing is gained by looking for faint ones.
    least = 1.0 if kind == "blink" else FAINT
    if kind == "eye_movement" and blink:
        blind = weights - weights @ blink.pattern * blink.filter
        distinct = blind @ pattern > _OWN
        weights, least = (blind / (blind @ pattern), least) if distinct else (weights, 1.0)
    rest = float(resting_amplitude(windows.waveform(weights)))
    limit = threshold * max(rest, least * float(np.linalg.norm(gains * levels)))
    activation = candidate.activation * abs(candidate.pattern[: len(pattern)]).max()
    if kind == "other":  # excluded by hand, it may never rise that far above the background
        limit = np.clip(activation[candidate.active].mean(), limit / 10, limit)
    signatures = pattern, CENTRES[1:], candidate.spectrum, windows.times, activation
    return Component(kind, evidence**4 / (1 + evidence**4), *signatures, weights, limit, *own)
