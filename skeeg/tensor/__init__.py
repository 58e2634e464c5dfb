"""Dense tensor decompositions, as plain functions on NumPy arrays of any order."""

from ._coupled import coupled_cp, coupled_ll1
from ._cp import cp
from ._diagnostics import Congruence, core_consistency, factor_congruence
from ._folding import hankel_fold, toeplitz_fold
from ._ll1 import ll1
from ._nonnegative import nonnegative_cp
from ._parafac2 import parafac2
from ._projection import project
from ._rank import RankChoice, choose_rank
from ._results import (
    CoupledResult,
    CPResult,
    LL1Result,
    Parafac2Result,
    TensorTrainResult,
    TuckerResult,
)
from ._tensor_train import tensor_train
from ._tucker import tucker

__all__ = [
    "CPResult",
    "Congruence",
    "CoupledResult",
    "LL1Result",
    "Parafac2Result",
    "RankChoice",
    "TensorTrainResult",
    "TuckerResult",
    "choose_rank",
    "core_consistency",
    "coupled_cp",
    "coupled_ll1",
    "cp",
    "factor_congruence",
    "hankel_fold",
    "ll1",
    "nonnegative_cp",
    "parafac2",
    "project",
    "tensor_train",
    "toeplitz_fold",
    "tucker",
]
