import skeeg
from tests.rules.case import SFREQ, Case

SPAN = {"tmin": 0, "tmax": 2}
BLOBS = {"check_clustering": "Blobs in a plane are not responses locked to a stimulus."}

CASES = [
    Case(skeeg.EpochStandardizer()),
    Case(skeeg.TimeBinner(SFREQ), degree=1),
    Case(skeeg.CoupledCPDClustering(2, random_state=0, **SPAN), expected_failures=BLOBS),
    Case(
        skeeg.CoupledCPDClustering(2, method="plain", random_state=0, **SPAN),
        expected_failures=BLOBS,
        label="plain",
    ),
]
