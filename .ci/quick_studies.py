"""Run every study in quick mode, or those that are named, and say how long each took.

They share one process, so that the imports and the kernels are loaded only once.
"""

import contextlib
import io
import runpy
import sys
import time
import traceback
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "benchmarks"


def passes(study: Path) -> bool:
    sys.argv = [str(study), "--quick"]
    try:
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            runpy.run_path(str(study), run_name="__main__")
    except (Exception, SystemExit) as error:
        if not isinstance(error, SystemExit) or error.code:
            traceback.print_exc()
            return False
    finally:
        plt.close("all")
    return True


def main(names: list[str]) -> None:
    sys.path.insert(0, str(FOLDER))
    studies = [FOLDER / f"{name}.py" for name in names] or sorted(FOLDER.glob("[a-z]*.py"))
    assert studies, f"There is no study in {FOLDER}."
    failed = []
    for study in studies:
        start = time.process_time()
        if not passes(study):
            failed.append(study.stem)
        print(f"{study.stem:<24} CPU {time.process_time() - start:5.1f} s", flush=True)
    if failed:
        sys.exit(f"These studies failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
