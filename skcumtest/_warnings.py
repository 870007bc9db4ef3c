"""Our warnings, which point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

# The warnings that are being gathered, and whether they are issued too.
_gathering: ContextVar[tuple[list[str], bool] | None] = ContextVar("gathering", default=None)


class SkcumtestWarning(UserWarning):
    """The class of every warning that skcumtest issues.

    One about a model that did not converge is also scikit-learn's ``ConvergenceWarning``.

    Examples
    --------
    >>> import warnings
    >>> from skcumtest import SkcumtestWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", SkcumtestWarning)
    """


class ModelFitWarning(SkcumtestWarning, ConvergenceWarning):
    """A working model did not converge, or separated the outcomes."""


def warn(message: str, category: type[SkcumtestWarning] = SkcumtestWarning) -> None:
    if (gathering := _gathering.get()) is not None:
        said, is_issued = gathering
        if message in said or not is_issued:
            return
        said.append(str(message))
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("skcumtest."):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathered(muted: bool = False) -> Iterator[list[str]]:
    """Issue each of our warnings once, and list them; or if ``muted``, drop them."""
    said: list[str] = []
    token = _gathering.set((said, not muted))
    try:
        yield said
    finally:
        _gathering.reset(token)
