"""Robust covariance matrices of epochs."""

from skeeg.covariance._tyler import TylerCovariances

__all__ = ["TylerCovariances"]
