import skeeg
from tests.rules.case import SFREQ, Case

# These data hold no artifact, so a component is removed by hand to give transform work to do.
CASES = [
    Case(skeeg.TensorArtifactRemover(SFREQ, exclude=[0], muscle=True, random_state=0), degree=1),
    Case(
        skeeg.TensorArtifactRemover(
            SFREQ, 2, decomposition="tucker", removal="projection", exclude=[0], random_state=0
        ),
        degree=1,
        label="projection",
    ),
]
