"""The recommended motor imagery pipeline, built up one idea at a time, beside its peers."""

import argparse
from pathlib import Path
from typing import Any

import mne.decoding
import numpy as np
from _common import print_table
from _motor_data import EXECUTED, Subject, auc_by_subject, physionet
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.io import loadmat
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skeeg
from skeeg.datasets import make_motor_imagery


def models(sfreq: float) -> dict[str, Any]:
    tyler, recommended = skeeg.TylerCovariances(), skeeg.make_motor_imagery_pipeline
    tangent = TangentSpace(), LogisticRegression()
    return {
        "MNE's CSP + LDA": make_pipeline(mne.decoding.CSP(6), LinearDiscriminantAnalysis()),
        "Tyler + CSP + gLDA": make_pipeline(tyler, skeeg.CSP(6), skeeg.GaussianShrinkageLDA()),
        "pyRiemann's OAS + tangent space + LR": make_pipeline(Covariances("oas"), *tangent),
        "Tyler + tangent space + LR": make_pipeline(tyler, *tangent),
        "recommended, flat view only": recommended(sfreq).set_params(views__tilted="drop"),
        "recommended": recommended(sfreq),
    }


def graz(data: Path) -> list[Subject]:
    """Take C3 and C4 of the 140 training trials, 0.5-3.5 s after the cue, in three blocks."""
    record = loadmat(data / "graz" / "BCIcomp2dataset3.mat")
    X = skeeg.BandPassFilter(128).fit_transform(record["X"].T[:140, ::2])[..., 448:832]
    return [Subject(X, record["y"].ravel()[:140], np.arange(140) // 47)]


def simulated(seed: int) -> Subject:
    data = make_motor_imagery(45, snr=0.2, random_state=seed)
    return Subject(skeeg.BandPassFilter(128).fit_transform(data.X), data.y, np.arange(45) // 15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder that holds physionet/ and graz/")
    parser.add_argument("--executed", type=Path, help="folder of PhysioNet runs 3, 7 and 11")
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    sets = {"imagined": (160, physionet(args.data / "physionet"))}
    if args.executed:
        sets["executed"] = 160, physionet(args.executed, EXECUTED)
    sets["Graz"] = 128, graz(args.data)
    sets["simulated"] = 128, [simulated(seed) for seed in range(100, 110)]
    aucs = {
        name: [auc_by_subject(models(sfreq)[name], subjects) for sfreq, subjects in sets.values()]
        for name in models(128)
    }
    rows = [[name, *map(np.mean, columns)] for name, columns in aucs.items()]
    gains = map(np.subtract, aucs["recommended"], aucs["pyRiemann's OAS + tangent space + LR"])
    errors = [g.std(ddof=1) / len(g) ** 0.5 if len(g) > 1 else "" for g in gains]
    rows.append(["standard error of its gain over pyRiemann", *errors])
    print_table("Mean AUC with runs held out", ["decoder", *sets], rows)


if __name__ == "__main__":
    main()
