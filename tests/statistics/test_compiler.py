"""The compiled code in other environments. Each starts Python and compiles from nothing."""

import os
import subprocess
import sys

import numpy as np
import pytest

from skcumtest._statistics import compiler
from tests.support import fit, small_trial

SCRIPT = """
from tests.support import fit, small_trial
test = fit(*small_trial(), tests="extended")
print(*test.pvalues_, *test.test_scores_.ravel())
"""


def test_processes_that_start_together_on_a_generic_cpu_agree_with_this_one(tmp_path, pytestconfig):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    options = {
        "env": environment,
        "cwd": pytestconfig.rootpath,
        "stdout": subprocess.PIPE,
        "text": True,
    }
    together = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options) for _ in range(2)]
    outputs = [process.communicate()[0] for process in together]
    assert list(tmp_path.rglob("*.nbc"))
    outputs.append(subprocess.run([sys.executable, "-c", SCRIPT], check=True, **options).stdout)
    test = fit(*small_trial(), tests="extended")
    for output in outputs:
        assert np.array(output.split(), float) == pytest.approx(
            [*test.pvalues_, *test.test_scores_.ravel()]
        )


def test_compiles_where_nothing_can_be_cached():
    # A function without a file meets the same refusal as one in a read-only install.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert compiler.compiled(namespace["double"])(21) == 42
