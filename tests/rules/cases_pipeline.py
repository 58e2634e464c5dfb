import skeeg
from tests.rules.case import Case

CASES = [
    Case(skeeg.LocalTangentSpace(overall_power="tempered", tol=0.1), label="tempered"),
]
