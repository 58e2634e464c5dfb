"""Remake the tables, figures and quoted values of the README and the manual.

Each module in this folder has a ``measure(data, out)``. One whose recordings or optional peers are
missing is skipped, and its part of the pages stays as it is.
"""

import argparse
import importlib
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

import matplotlib
import mne
from _download import download
from _recordings import Missing
from _report import Report
from joblib import cpu_count

HERE = Path(__file__).resolve().parent
NAMES = sorted(file.stem for file in HERE.glob("[a-z]*_*.py"))
LIBRARIES = "numpy", "scipy", "scikit-learn", "mne", "pyriemann", "tensorly", "pyttb", "hmmlearn"


def describe_machine() -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    system = f"{platform.machine()} {platform.system()}, Python {platform.python_version()}"
    return f"{cpu_count()} logical cores, {system}, {versions}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("names", nargs="*", help=f"by default all of: {' '.join(NAMES)}")
    parser.add_argument(
        "--download", action="store_true", help="first fetch what MNE and MOABB can"
    )
    parser.add_argument("--print-only", action="store_true", help="leave the pages alone")
    args = parser.parse_intermixed_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"there is no benchmark named {', '.join(sorted(unknown))}")
    matplotlib.use("Agg")
    mne.set_log_level("ERROR")
    if args.download:
        download(args.data)
    elif not args.data.is_dir():
        parser.error(f"{args.data} is not a folder; --download makes one")
    skipped = []
    for name in args.names or NAMES:
        out, start = Report(), time.perf_counter()
        print(f"\n# {name}", flush=True)
        try:
            importlib.import_module(name).measure(args.data, out)
        except (Missing, ModuleNotFoundError) as error:
            skipped.append(f"{name} was skipped: {error}")
            continue
        if name.endswith("_speed"):
            out.value("machine", describe_machine())
        if not args.print_only:
            out.write(HERE.parents[1])
        print(f"({time.perf_counter() - start:.0f} s)")
    sys.exit("\n".join(skipped) or None)


if __name__ == "__main__":
    main()
