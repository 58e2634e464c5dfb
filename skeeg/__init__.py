"""scikit-learn estimators for EEG."""

__version__ = "0.1.0"
