import skeeg
from tests.rules.case import Case

CASES = [Case(skeeg.Recentering(halflife=10))]
