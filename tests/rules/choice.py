"""Marks that run a test on the cases that it applies to."""

import pytest

from tests.rules.case import all_cases

CASES = all_cases()


def cases(condition=lambda case: True):
    return pytest.mark.parametrize("case", [case for case in CASES if condition(case)], ids=str)


def having(parameter):
    return cases(lambda case: parameter in case.estimator.get_params(deep=False))


every_case = cases()
on_epochs = cases(lambda case: case.data == "epochs")
# The cases' own samples hold no evoked response, and the clusterer is right to say so.
no_response = pytest.mark.filterwarnings("ignore:The response that was found is no better")
