from skeeg import ERPClassifier
from tests.rules.case import SFREQ, Case

CASES = [Case(ERPClassifier(SFREQ), method="predict_proba")]
