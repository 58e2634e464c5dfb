"""The joint posterior of all selections' symbols, as a weighted set of readings.

A reading gives each selection a symbol or none, and so implies a response. Readings grow by one
selection at a time, and each is weighed by how well it predicted that selection before seeing it.
Their total weight is the evidence for a response against none, with the search already paid for.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from skeeg.erp._response import Response, Selection, estimate, log_ratios
from skeeg.erp._spelling import idle_share, with_idle

_N_READINGS = 256  # a quarter of these spells as well, unless there are very few repetitions
_NEGLIGIBLE = 15.0  # nats below the best reading
# What a template may be worth, in target flashes, and its size against a usual response's. The data
# choose between these and ignoring it, so a wrong template does no harm.
_TEMPLATE_USES = ((5.0, 2.0), (30.0, 1.0), (30.0, 2.0), (300.0, 1.0), (300.0, 2.0))


class Readings(NamedTuple):
    """Each reading is a path through a table of sums, whose entry 0 is empty."""

    sums: NDArray  # (n_entries, n_sources, n_samples)
    information: NDArray  # (n_entries,)
    paths: NDArray  # (n_readings, n_selections + 1); the last step is the template's
    log_weights: NDArray  # (n_readings,), against there being no response
    log_fits: NDArray  # (n_readings, n_selections): the part of them that each selection gave
    power: NDArray  # (n_samples,): the prior variance of the response

    @property
    def evidence(self) -> float:
        """The log Bayes factor for a response that follows the codes."""
        return float(logsumexp(self.log_weights))

    def response(self, paths: NDArray) -> Response:
        """Infer the response along some paths."""
        counts = np.zeros((len(paths), len(self.sums)))
        counts[np.arange(len(paths))[:, None], paths] = 1
        return estimate(np.tensordot(counts, self.sums, 1), counts @ self.information, self.power)

    def mean_response(self) -> NDArray:
        """Give the best reading's response; an average could cancel, where polarity is open."""
        means = self.response(self.paths).mean
        sides = np.tensordot(means, means[self.log_weights.argmax()], 2) >= 0
        return np.tensordot(softmax(self.log_weights) * sides, means, 1)


class Forecast(NamedTuple):
    """What is expected of a selection. The last reading is that no response has been found."""

    response: Response
    log_weights: NDArray  # (n_readings + 1,)
    idle: NDArray  # (n_readings + 1,)

    def joints(self, selection: Selection) -> NDArray:
        """Give log likelihood ratios times priors; shape (n_readings + 1, n_symbols + 1)."""
        ratios = log_ratios(self.response, selection)
        ratios = np.vstack([ratios, np.zeros_like(ratios[:1])])
        return with_idle(ratios, self.idle, selection.log_prior)

    def judge(self, selection: Selection) -> NDArray:
        """Give the log weight of each symbol, and last of no choice; shape (n_symbols + 1,)."""
        return logsumexp(self.joints(selection) + self.log_weights[:, None], axis=0)


def forecast(readings: Readings, without: Collection[int] = ()) -> Forecast:
    """Prepare to judge a selection, leaving out some that were learned from."""
    paths = np.delete(readings.paths, list(without), axis=1)
    log_weights = readings.log_weights - readings.log_fits[:, list(without)].sum(axis=1)
    n_selections = paths.shape[1] - 1
    idle = idle_share(np.sum(paths[:, :-1] == 0, axis=1), n_selections)
    idle = np.append(idle, idle_share(np.zeros(1), 0))
    return Forecast(readings.response(paths), np.append(log_weights, 0), idle)


def begin(n_sources: int, power: NDArray, template: NDArray | None = None) -> Readings:
    """Give the readings of no selections; ``template`` is a guess at the response's shape."""
    information = np.zeros(1)
    sums = np.zeros((1, n_sources, len(power)))
    if template is not None and template.any():
        information, sizes = np.transpose([(0, 0), *_TEMPLATE_USES])
        # Only its shape carries over from another recording.
        sized = template * np.sqrt(n_sources * power.sum()) / np.linalg.norm(template)
        sums = np.multiply.outer(information * sizes, sized)
    count = len(sums)
    log_weights = np.full(count, -np.log(count))
    paths = np.arange(count)[:, None]
    return Readings(sums, information, paths, log_weights, np.empty((count, 0)), power)


def learn(start: Readings, selections: Sequence[Selection]) -> Readings:
    """Extend the readings of no selections through all of these."""
    # The clearest go first, and the order in which they were given does not matter.
    first = forecast(start)
    order = np.argsort([-logsumexp(first.judge(selection)) for selection in selections])
    readings = start
    for index in order:
        readings = _extend(readings, selections[index])
    return readings._replace(paths=readings.paths[:, [*np.argsort(order), -1]])


def cross_fit(readings: Readings, selections: Sequence[Selection]) -> Readings:
    """Record what each selection added to the weights, so that it can be taken out again."""
    fits = [
        logsumexp(forecast(readings, [index]).joints(selection)[:-1], axis=1)
        for index, selection in enumerate(selections)
    ]
    return readings._replace(log_fits=np.transpose(fits))


def _extend(readings: Readings, selection: Selection) -> Readings:
    joints = forecast(readings).joints(selection)[:-1] + readings.log_weights[:, None]
    kept, log_weights = thin(joints.ravel(), _N_READINGS)
    parents, symbols = np.divmod(kept, joints.shape[1])
    entries = np.where(symbols < len(selection.sums), len(readings.sums) + symbols, 0)
    paths = np.insert(readings.paths[parents], -1, entries, axis=1)
    used = np.union1d(0, paths)
    return Readings(
        np.concatenate([readings.sums, selection.sums])[used],
        np.concatenate([readings.information, selection.information])[used],
        np.searchsorted(used, paths),
        log_weights,
        np.zeros((len(paths), paths.shape[1] - 1)),
        readings.power,
    )


def thin(log_weights: NDArray, count: int) -> tuple[NDArray, NDArray]:
    """Choose at most ``count`` items and reweigh them, keeping the total weight.

    The heavy ones stay as they are, and an even sample of the light ones stands for the rest.
    Keeping only the heaviest would turn a doubt that is spread over many readings into certainty.
    """
    order = np.argsort(-log_weights)
    top = log_weights[order[0]]
    order = order[log_weights[order] > top - _NEGLIGIBLE]
    if len(order) <= count:
        return order, log_weights[order]
    weights = np.exp(log_weights[order] - top)
    shares = np.cumsum(weights[::-1])[::-1][:count] / np.arange(count, 0, -1)
    heavy = int(np.argmax(weights[:count] <= shares))
    marks = (np.arange(count - heavy) + 0.5) * shares[heavy]
    light = heavy + np.searchsorted(np.cumsum(weights[heavy:]), marks)
    kept = np.concatenate([np.arange(heavy), light])
    return order[kept], top + np.log(np.maximum(weights[kept], shares[heavy]))
