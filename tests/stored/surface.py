"""Describe what a release offers to programs."""

import inspect
import json
import pkgutil
from importlib import import_module

import skeeg
from tests.rules.case import all_cases


def arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """Map the path of every public function, class and method of our own to its arguments."""
    names = [f"skeeg.{m.name}" for m in pkgutil.iter_modules(skeeg.__path__) if m.name[0] != "_"]
    found = {}
    for package in map(import_module, ["skeeg", *names]):
        for name in package.__all__:
            member, path = getattr(package, name), f"{package.__name__}:{name}"
            if not callable(member):
                continue
            found[path] = (
                [] if inspect.isclass(member) and issubclass(member, Warning) else arguments(member)
            )
            if inspect.isclass(member) and (package is skeeg or name not in skeeg.__all__):
                for label, method in inspect.getmembers(member, inspect.isfunction):
                    if label[0] != "_" and method.__module__.startswith("skeeg"):
                        found[f"{path}.{label}"] = arguments(method)
    return found


def surface():
    makers = [name for name in skeeg.__all__ if name.endswith("_pipeline")]
    fitted = {str(case): case.fit(*case.sample()) for case in all_cases()}
    return {
        "signatures": signatures(),
        "pipelines": {name: sorted(getattr(skeeg, name)(128).get_params()) for name in makers},
        "attributes": {name: sorted(vars(model)) for name, model in fitted.items()},
    }


def describe():
    """Give the surface as JSON, one name a line."""
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for title, part in surface().items()
    )
    return "{\n" + "\n},\n".join(sections) + "\n}\n}\n"
