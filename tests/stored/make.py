"""Store this release's fitted estimators with their outputs: python -m tests.stored.make"""

import pickle
from pathlib import Path

import skeeg
from tests.rules.case import all_cases

if __name__ == "__main__":
    records = {}
    for case in all_cases():
        X, y = case.sample()
        model = case.fit(X, y)
        if b"sklearn." not in pickle.dumps(model):  # scikit-learn makes no promise for its own
            records[str(case)] = model, case.method, X[:2], case.output(model, X[:2])
    # Exclusive, since a release's file must never change.
    with (Path(__file__).parent / f"{skeeg.__version__}.pickle").open("xb") as file:
        pickle.dump(records, file, protocol=4)  # 5 writes arrays that an older NumPy cannot read
