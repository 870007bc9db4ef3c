"""How the package's functions are compiled, and kept on disk for the next run."""

import dis
import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, wraps
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import event

_PACKAGE = __name__.partition(".")[0] + "."
_jit = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls: free of the GIL, and cached on disk if possible."""
    kernel = _Kernel(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "skcumtest's kernels cannot run uncompiled. Unset NUMBA_DISABLE_JIT."
            )
        return kernel.run(arguments)

    return call


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls, and that is cached with its caller."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


class _Kernel:
    """A compiled function that outlives a cache that is damaged, full or read-only."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._lock = threading.Lock()
        # Made at the first call, when all that the function uses has been defined.
        self._dispatcher: Any = None

    def run(self, arguments: tuple[Any, ...]) -> Any:
        if self._dispatcher is None:
            with self._lock:
                self._dispatcher = self._dispatcher or self._with_cache()
        for remedy in self._with_empty_cache, self._without_cache:
            dispatcher = self._dispatcher
            try:
                return dispatcher(*arguments)
            except numba.NumbaError:
                raise
            except Exception as error:  # Unpickling a damaged file can raise anything.
                if tuple(map(numba.typeof, arguments)) in dispatcher.signatures:
                    if isinstance(error, OSError):  # It was compiled, and could not be saved.
                        break
                    raise
            with self._lock:
                if self._dispatcher is dispatcher:  # No other thread has replaced it.
                    self._dispatcher = remedy()
        return self._dispatcher(*arguments)

    def _with_cache(self) -> Any:
        try:
            return _jit(_named_for_cache(self._function), nogil=True, cache=True)
        except (OSError, RuntimeError):  # It has no source file, or no folder can be written.
            return self._without_cache()

    def _with_empty_cache(self) -> Any:
        if folder := self._dispatcher.stats.cache_path:
            for file in Path(folder).glob(f"*.{self._dispatcher.py_func.__qualname__}-*.nb[ic]"):
                with suppress(OSError):
                    file.unlink()
        return self._with_cache()

    def _without_cache(self) -> Any:
        return _jit(self._function, nogil=True)


def _named_for_cache(function: Any) -> FunctionType:
    """A copy whose name and file lead numba to the right cache entry.

    numba names an entry after the function, and watches only the function's own source file. So the
    name gets a digest of everything else that is compiled into it.
    """
    parts = [Path(__file__).read_bytes(), numba.__version__, np.__version__]
    digest = _digest(repr([*parts, *_compiled_into(function, set())]).encode())
    code = function.__code__
    if numba.config.CACHE_DIR:
        with suppress(OSError):
            code = code.replace(co_filename=str(_shared_source(Path(code.co_filename))))
    copy = FunctionType(
        code, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__name__}_{digest}"
    return copy


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def _shared_source(source: Path) -> Path:
    """numba files its cache by the source's path, so this copy gives every install the same."""
    content = source.read_bytes()
    copy = Path(numba.config.CACHE_DIR, "skcumtest", f"{source.stem}_{_digest(content)}.txt")
    if not (copy.exists() and copy.read_bytes() == content):
        copy.parent.mkdir(parents=True, exist_ok=True)
        draft = copy.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        try:
            draft.write_bytes(content)
            draft.replace(copy)
        finally:
            draft.unlink(missing_ok=True)
    return copy.absolute()


def _compiled_into(function: Any, seen: set[Any]) -> Iterator[Any]:
    """The function's instructions, and the functions and constants that they use, at any depth."""
    if function in seen:
        yield function.__module__, function.__qualname__
        return
    seen.add(function)
    yield function.__defaults__
    # numba reads a named tuple by position, and does not notice if the fields change places.
    yield [getattr(kind, "_fields", None) for kind in function.__annotations__.values()]
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    for step in _instructions(function.__code__):
        yield step.opname, None if isinstance(step.argval, CodeType) else step.argval
        if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
            values.append(function.__globals__[step.argval])
    for value in values:
        if hasattr(value, "py_func"):
            yield from _compiled_into(value.py_func, seen)
        else:
            yield _describe(value)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for step in dis.get_instructions(code):
        yield step
        if isinstance(step.argval, CodeType):
            yield from _instructions(step.argval)


def _describe(value: Any) -> str:
    """What stands for a global that is not itself a compiled function."""
    if isinstance(value, ModuleType):
        if value.__name__.startswith(_PACKAGE):
            raise TypeError(
                f"Compiled code must import names from {value.__name__}, and not the module, so "
                "that its cache can follow them."
            )
        return value.__name__
    if callable(value) and (module := getattr(value, "__module__", "")).startswith(_PACKAGE):
        # An extension of numba, such as the lanes, which any part of its file may implement.
        return value.__name__ + _digest(Path(str(sys.modules[module].__file__)).read_bytes())
    return _digest(pickle.dumps(value))


class _Notice(event.Listener):
    """Explains the wait on a terminal, once."""

    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = (started.data["dispatcher"].__module__ or "").startswith(_PACKAGE)
        if is_ours and not self.is_given and sys.stderr is not None and sys.stderr.isatty():
            self.is_given = True
            print("skcumtest: compiling for this processor, on first use only", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
