"""How the package's functions are compiled, and kept on disk for the next run."""

import hashlib
import sys
from collections.abc import Callable
from functools import partial, wraps
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba
from numba.core import event

# Compiled code takes functions and constants from these folders, and from nowhere else.
SOURCES = sorted(
    file
    for folder in ("_statistics", "_resampling")
    for file in (Path(__file__).parents[1] / folder).glob("*.py")
)
_DIGEST = hashlib.sha256(b"".join(file.read_bytes() for file in SOURCES)).hexdigest()[:12]
_jit = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls: free of the GIL, and cached on disk if possible."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "skcumtest's kernels cannot run uncompiled. Unset NUMBA_DISABLE_JIT."
            )
        try:
            return cached(*arguments)
        except (OSError, EOFError, UnpicklingError):  # The cache is full, damaged or another's.
            return uncached(*arguments)

    # numba names a cache file after the function, and watches only the function's own source file.
    function.__qualname__ += f"_{_DIGEST}"
    uncached = _jit(function, nogil=True)
    try:
        cached = _jit(function, nogil=True, cache=True)
    except RuntimeError:  # Neither the install directory nor the user's cache can be written.
        cached = uncached
    return call


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls, and that is cached with its caller."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


class _Notice(event.Listener):
    """Explains the wait on a terminal, once."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = _DIGEST in getattr(started.data["dispatcher"], "__qualname__", "")
        if is_ours and not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("skcumtest: compiling for this processor, on first use only", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
