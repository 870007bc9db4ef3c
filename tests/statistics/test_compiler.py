"""The compiled code in other environments. Each starts Python and compiles from nothing."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from skcumtest._statistics import compiler, lanes
from tests.support import fit, small_trial

SCRIPT = """
from skcumtest._statistics.lanes import LANES
from tests.support import fit, small_trial
test = fit(*small_trial())
print(LANES, *test.pvalues_, *test.test_scores_.ravel())
"""
# A package with the real compiler, and a kernel that takes a constant from another file.
TINY = """
from tiny._statistics.compiler import compiled
from tiny._resampling.constants import VALUE
@compiled
def value(): return VALUE
"""
RUN_TINY = """
import resource, sys
if len(sys.argv) > 1: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
sys.stderr.isatty = lambda: True
from tiny._statistics.kernel import value
print(value())
"""


def test_processes_that_start_together_with_narrow_lanes_agree_with_this(tmp_path, pytestconfig):
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"env": environment, "cwd": pytestconfig.rootpath, "stdout": subprocess.PIPE}
    together = [subprocess.Popen([sys.executable, "-c", SCRIPT], **options) for _ in range(2)]
    outputs = [process.communicate()[0] for process in together]
    compiled = " ".join(file.name for file in tmp_path.rglob("*.nbc"))
    assert "score_five" in compiled
    assert "score_others" not in compiled
    test = fit(*small_trial())
    for output in outputs:
        assert np.array(output.split(), float) == pytest.approx(
            [8, *test.pvalues_, *test.test_scores_.ravel()]
        )


@pytest.mark.parametrize(
    ("features", "width"),
    [("+avx,+avx2,+avx512f", 32), ("+avx,+avx2,-avx512f", 16), ("+neon", 8), ("", 8)],
)
def test_lanes_fit_the_processor(features, width):
    assert lanes.lanes_for(features) == width


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_the_cache_follows_every_source_file_and_may_fail(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    statistics, resampling = (tmp_path / "tiny" / name for name in ("_statistics", "_resampling"))
    for folder in statistics, resampling:
        folder.mkdir(parents=True)
    (statistics / "compiler.py").write_text(Path(compiler.__file__).read_text())
    (statistics / "kernel.py").write_text(TINY)

    def run(value, *full_disk):
        (resampling / "constants.py").write_text(f"VALUE = {value}")
        command = [sys.executable, "-B", "-c", RUN_TINY, *full_disk]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        return int(done.stdout), done.stderr.count("compiling")

    assert [run(1), run(1), run(2), run(3, "full")] == [(1, 1), (1, 0), (2, 1), (3, 1)]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"")
    assert run(2) == (2, 1)


def test_compiled_code_imports_only_what_the_cache_watches():
    package = Path(compiler.__file__).parents[1]
    # From the last two, the compiled functions take only annotations.
    allowed = ("_statistics", "_resampling", "_arrays", "_bases")
    for file in package.rglob("*.py"):
        text = file.read_text(encoding="utf-8")
        if "@compiled" in text or "@inlined" in text:
            assert file in compiler.SOURCES
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("skcumtest."):
                    assert node.module.split(".")[1] in allowed


def test_running_uncompiled_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="Unset NUMBA_DISABLE_JIT"):
        fit(*small_trial())


def test_compiles_where_nothing_can_be_cached():
    # A function without a file meets the same refusal as one in a read-only install.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert compiler.compiled(namespace["double"])(21) == 42
