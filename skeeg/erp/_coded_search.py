"""From epochs and their flash codes to a filter whose output is high for targets."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skeeg.erp._coded import learn_codes, spell_codes
from skeeg.erp._codes import Codes, read_prior
from skeeg.erp._problem import Recordings, Settings, Solution, prepare, whiten_templates
from skeeg.erp._target_search import MixtureSearch


def coded_search(
    recordings: Recordings,
    templates: Sequence[NDArray] | None,
    settings: Settings,
    users: Sequence[NDArray],
    codes: Codes,
) -> tuple[Solution, dict[str, NDArray], NDArray]:
    """Give the solution, the state to spell with, and the labels.

    ``users`` is the first recording in the order of the codes.
    """
    search, fraction = MixtureSearch(recordings, settings, coded=True), float(codes.flashed.mean())
    timing = settings.timing
    white = prepare(users, search.whiteners, timing)
    guess = None
    if templates is not None:
        guess = whiten_templates(templates, search.whiteners, timing)
    elif len(recordings) > 1:
        # References have no codes, so they speak through the response that is found without any.
        blind = search.solve(fraction, None, test=False).filters[0].reshape(-1, len(timing.times))
        guess = np.split(blind, np.cumsum([Z.shape[1] for Z in white])[:-1])
    state, response, evidence = learn_codes(white, codes, timing, guess)

    log_priors = read_prior(None, len(codes.rows), codes.flashed.shape[1])
    spelled = spell_codes(state, white, codes, log_priors, timing)
    labels = np.zeros(len(codes.flashed), dtype=int)
    for rows, symbol, confidence in zip(
        codes.rows, spelled.symbols, spelled.confidence, strict=True
    ):
        labels[rows] = codes.flashed[rows, symbol] & (confidence > 0.5)
    return search.around(response, fraction)._replace(evidence=evidence), state, labels
