"""Costly steps of a fit, kept on disk so that a grid search does each once."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar

import joblib
from sklearn.utils.validation import check_memory

from skcumtest._warnings import Withheld, warn, withheld

Value = TypeVar("Value")


@dataclass(frozen=True)
class Cache:
    """A `joblib.Memory`, and a digest of the inputs so far. The default keeps nothing."""

    memory: Any = None
    key: str = ""

    @classmethod
    def open(cls, memory: Any) -> "Cache":
        """``memory`` is as `Pipeline` takes it."""
        try:
            memory = check_memory(str(memory) if isinstance(memory, Path) else memory)
            if (folder := getattr(memory, "location", "")) is None:
                return cls()
            if isinstance(memory, joblib.Memory) and memory.backend == "local":
                Path(folder).mkdir(parents=True, exist_ok=True)
                TemporaryFile(dir=folder).close()
        except OSError as error:
            raise ValueError(
                f"memory={memory!r} cannot be written: {error.strerror}. Name another folder."
            ) from None
        return cls(memory, _source_digest())

    def within(self, *inputs: Any) -> "Cache":
        """For steps that also depend on these."""
        if self.memory is None:
            return self
        try:
            return Cache(self.memory, joblib.hash((self.key, inputs), hash_name="sha1"))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ValueError(
                "With memory, every parameter must be picklable. Define functions at the top level "
                f"of a module, and not as lambdas, or set memory=None. ({error.args[0]})"
            ) from None

    def get(self, step: Callable[[], Value]) -> Value:
        """What ``step`` returned for the same inputs before, or else now. It warns alike."""
        if self.memory is None:
            return step()
        # joblib logs the arguments if an entry is damaged, and a method would show its patients.
        value, warnings = self.memory.cache(_run, ignore=["step"])(self.key, lambda: step())
        for each in warnings:
            warn(*each)
        return value


NO_CACHE = Cache()


def _run(key: str, step: Callable[[], Value]) -> tuple[Value, Withheld]:
    with withheld() as warnings:
        return step(), warnings


@functools.cache
def _source_digest() -> str:
    """No other version of the package may read an entry."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(each.read_bytes() for each in sources)).hexdigest()
