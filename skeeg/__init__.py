"""scikit-learn estimators for EEG."""

from skeeg import _moved, datasets, metrics, tensor, viz
from skeeg.artifacts import TensorArtifactRemover
from skeeg.classification import GaussianShrinkageLDA, TemporalEvidenceClassifier, ViterbiClassifier
from skeeg.covariance import LocalTangentSpace, PowerContrasts, Recentering, TylerCovariances
from skeeg.decomposition import NTFFeatures, TuckerFeatures
from skeeg.erp import (
    CoupledCPDClustering,
    ERPClassifier,
    WeakEvidenceWarning,
    make_flashed,
    spell_scores,
)
from skeeg.pipelines import (
    LiveDecoder,
    TransferClassifier,
    make_continuous_pipeline,
    make_motor_imagery_pipeline,
    make_p300_pipeline,
)
from skeeg.preprocessing import (
    BandPassFilter,
    EpochStandardizer,
    SpectralTensorizer,
    TimeBinner,
    WaveletTensorizer,
)
from skeeg.spatial import CSP, DivergenceCSP, FilterBankCSP, KurtosisUCSP, LpCSP

__version__ = "0.2.0"

__all__ = [
    "CSP",
    "BandPassFilter",
    "CoupledCPDClustering",
    "DivergenceCSP",
    "ERPClassifier",
    "EpochStandardizer",
    "FilterBankCSP",
    "GaussianShrinkageLDA",
    "KurtosisUCSP",
    "LiveDecoder",
    "LocalTangentSpace",
    "LpCSP",
    "NTFFeatures",
    "PowerContrasts",
    "Recentering",
    "SpectralTensorizer",
    "TemporalEvidenceClassifier",
    "TensorArtifactRemover",
    "TimeBinner",
    "TransferClassifier",
    "TuckerFeatures",
    "TylerCovariances",
    "ViterbiClassifier",
    "WaveletTensorizer",
    "WeakEvidenceWarning",
    "datasets",
    "make_continuous_pipeline",
    "make_flashed",
    "make_motor_imagery_pipeline",
    "make_p300_pipeline",
    "metrics",
    "spell_scores",
    "tensor",
    "viz",
]

_moved.keep_alive()
_moved.publish(__name__)
