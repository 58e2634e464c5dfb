import skeeg
from tests.rules.case import SFREQ, Case

CASES = [
    Case(skeeg.Recentering(halflife=10)),
    Case(
        skeeg.TransferClassifier(SFREQ),
        method="decision_function",
        expected_failures={
            "check_classifiers_train": "Its classes differ in sign, which power can't show."
        },
    ),
]
