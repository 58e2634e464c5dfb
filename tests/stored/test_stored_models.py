"""Estimators pickled by any release open, and give what they gave then."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone


@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("*.pickle")), ids=lambda f: f.stem
)
def test_stored_models_give_their_stored_output(file):
    records = pickle.loads(file.read_bytes())
    assert records
    for name, (model, method, X, expected) in records.items():
        found = getattr(model, method)(X)
        np.testing.assert_allclose(found, expected, 0, 1e-4 * abs(expected).max(), err_msg=name)
        clone(model)  # fails if a newer parameter has no value on the old object
