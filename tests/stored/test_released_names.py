"""Every name, argument and fitted attribute of a release is still there."""

import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

import skeeg
from tests.rules.choice import CASES, no_response
from tests.stored.surface import arguments

RELEASES = {f.stem: json.loads(f.read_text()) for f in sorted(Path(__file__).parent.glob("*.json"))}
every_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)


@every_release
def test_calls_still_bind(release):
    for path, old in release["signatures"].items():
        member = resolve_name(path)
        if not old:
            continue
        new = arguments(member)
        in_order = [name for name, kind, _ in old if kind == "POSITIONAL_OR_KEYWORD"]
        now = [name for name, kind, _ in new if kind == "POSITIONAL_OR_KEYWORD"]
        assert now[: len(in_order)] == in_order, path
        before, after = ({name: default for name, _, default in found} for found in (old, new))
        assert before.keys() <= after.keys(), path
        for name, default in after.items():
            if name not in before:
                assert default is not None, f"{path} needs {name}"
            elif before[name] is not None:
                assert default == before[name], f"{path} has another default for {name}"


@every_release
def test_pipelines_keep_their_steps_and_parameters(release):
    for maker, names in release["pipelines"].items():
        lost = set(names) - set(getattr(skeeg, maker)(128).get_params())
        assert lost <= {"classifier__penalty", "classifier__n_jobs"}  # deprecated by scikit-learn


@no_response
@every_release
def test_fitted_attributes_remain(release):
    cases = {str(case): case for case in CASES}
    for label, names in release["attributes"].items():
        model = cases[label].fit(*cases[label].sample())
        assert [name for name in names if not hasattr(model, name)] == [], label
