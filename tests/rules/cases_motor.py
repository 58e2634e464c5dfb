import skeeg
from tests.rules.case import SFREQ, Case

CASES = [
    Case(skeeg.BandPassFilter(SFREQ), degree=1),
    Case(skeeg.TylerCovariances(), degree=2),
    Case(skeeg.TylerCovariances("trial", shrinkage=None), degree=2, label="trial"),
    Case(skeeg.LocalTangentSpace()),
    Case(skeeg.CSP()),
    Case(skeeg.CSP(3, reg="oas", transform_into="covariances"), label="covariances"),
    Case(skeeg.DivergenceCSP(2, penalty=0.1)),
    Case(skeeg.KurtosisUCSP()),
    Case(skeeg.LpCSP(2)),
    Case(skeeg.FilterBankCSP(sfreq=SFREQ, bands=((8, 15), (16, 31)))),
    Case(skeeg.GaussianShrinkageLDA(), data="features", method="decision_function"),
    Case(skeeg.GaussianShrinkageLDA(None), data="features", label="unshrunk"),
]
