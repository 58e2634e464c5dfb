import skeeg
from tests.rules.case import SFREQ, Case

CASES = [
    Case(skeeg.LocalTangentSpace(overall_power="tempered", exact=False, tol=0.1), label="quick"),
    Case(skeeg.PowerContrasts(SFREQ), check_params={"weight": 1.0}),
]
