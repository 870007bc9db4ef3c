"""The compiled code in other environments, and its cache."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from skcumtest._statistics import compiler, lanes
from tests.support import fit, small_trial

SCRIPT = """
from skcumtest._statistics.lanes import LANES
from tests.support import fit, small_trial
test = fit(*small_trial())
print(LANES, *test.pvalues_, *test.test_scores_.ravel())
"""
# A package with the real compiler. Its kernel takes a constant, a function, a named tuple and an
# extension of numba from other files.
TINY = {
    "compiler": Path(compiler.__file__).read_text(encoding="utf-8"),
    "constants": "import numpy as np\nTABLE = np.full(5000, 1)\nTABLE[2500] = 1\nUNUSED = 0",
    "fields": "from collections import namedtuple\nPair = namedtuple('Pair', 'left right')",
    "helper": """
from tiny.compiler import inlined
from tiny.constants import TABLE
@inlined
def look_up(): return TABLE[2500] + 10
def in_python(): return 0
""",
    "extension": """
from numba.extending import overload
def extra(): ...
overload(extra)(lambda: lambda: 100)
""",
    "kernel": """
from tiny.compiler import compiled
from tiny.extension import extra
from tiny.fields import Pair
from tiny.helper import look_up
@compiled
def value(pair: Pair): return look_up() + extra() + pair.left
""",
}
RUN_TINY = """
import sys
if len(sys.argv) > 1:
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
sys.stderr.isatty = lambda: True
from tiny.kernel import Pair, value
print(value(Pair(left=1000, right=0)))
"""


class Tiny:
    def __init__(self, folder):
        self.folder = folder
        (folder / "tiny").mkdir(parents=True)
        for name, text in TINY.items():
            (folder / "tiny" / f"{name}.py").write_text(text, encoding="utf-8")

    def edit(self, name, old, new):
        assert old in TINY[name]
        (self.folder / "tiny" / f"{name}.py").write_text(TINY[name].replace(old, new))

    def run(self, *full_disk):
        """The kernel's result in a new process, and whether it was compiled there."""
        command = [sys.executable, "-B", "-c", RUN_TINY, *full_disk]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), "compiling" in done.stderr


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return Tiny(tmp_path / "first")


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """A cache folder that holds `double`."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    numba.config.reload_config()
    assert call_anew(double, 21) == (42, True)
    yield tmp_path
    monkeypatch.undo()
    numba.config.reload_config()


def call_anew(function, *arguments):
    """The result, as a new process would get it, and whether anything was compiled."""
    with event.install_recorder("numba:compile") as recorder:
        return compiler.compiled(function)(*arguments), bool(recorder.buffer)


@pytest.mark.slow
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


def test_the_cache_follows_all_that_is_compiled(tiny):
    assert tiny.run() == (1111, True)
    tiny.edit("constants", "TABLE[2500] = 1", "TABLE[2500] = 2")
    assert tiny.run() == (1112, True)
    tiny.edit("helper", "+ 10", "+ 20")
    assert tiny.run() == (1122, True)
    tiny.edit("extension", "100", "200")
    assert tiny.run() == (1222, True)
    tiny.edit("fields", "left right", "right left")
    assert tiny.run() == (1222, True)


@pytest.mark.parametrize("has_cache_folder", [True, False])
def test_code_that_is_not_compiled_may_change(tiny, monkeypatch, has_cache_folder):
    if not has_cache_folder:
        monkeypatch.delenv("NUMBA_CACHE_DIR")
    assert tiny.run() == (1111, True)
    tiny.edit("constants", "UNUSED = 0", "UNUSED = 1")
    tiny.edit("helper", "@inlined", "def another(): return 1\n@inlined")
    assert tiny.run() == (1111, False)


def test_copies_of_the_source_share_a_cache_folder(tiny, tmp_path):
    assert tiny.run() == (1111, True)
    assert Tiny(tmp_path / "second").run() == (1111, False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_only_costs_another_compilation(tiny):
    assert [tiny.run("full"), tiny.run(), tiny.run()] == [(1111, True), (1111, True), (1111, False)]


DAMAGES = {
    "emptied": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "zeroed": lambda content: bytes(len(content)),
    "names a missing module": lambda content: b"cmissing\nname\n.",
    "holds something else": lambda content: pickle.dumps(numba.__version__) + pickle.dumps(1),
}


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("files", ["*.nbi", "*.nbc", "*.*"])
def test_a_damaged_cache_mends_itself(cache, files, damage):
    for file in cache.rglob(files):
        file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [call_anew(double, 21), call_anew(double, 21)] == [(42, True), (42, False)]


def test_a_damaged_cache_that_cannot_be_mended_is_passed_over(cache):
    [index] = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    assert call_anew(double, 21) == (42, True)


def test_a_kernel_that_raises_runs_once_and_keeps_its_cache(cache):
    def count_and_raise(calls):
        calls[0] += 1
        raise ValueError("its own")

    calls = np.zeros(1)
    with pytest.raises(ValueError, match="its own"):
        call_anew(count_and_raise, calls)
    assert calls[0] == 1
    assert len([*cache.rglob("*count_and_raise*.nbc")]) == 1


def test_a_constant_that_the_cache_cannot_follow_is_refused():
    def width():
        return lanes.LANES

    with pytest.raises(TypeError, match="must import names from"):
        compiler.compiled(width)()


def test_running_uncompiled_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="Unset NUMBA_DISABLE_JIT"):
        fit(*small_trial())


def test_compiles_where_nothing_can_be_cached():
    # A function without a file meets the same refusal as one in a read-only install.
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert compiler.compiled(namespace["double"])(21) == 42
