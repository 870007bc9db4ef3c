"""Our warnings, which point at the user's own line."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning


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


Handler = Callable[[str, type[SkcumtestWarning]], None]
Withheld = list[tuple[str, type[SkcumtestWarning]]]

_handler: ContextVar[Handler | None] = ContextVar("handler", default=None)


def warn(message: str, category: type[SkcumtestWarning] = SkcumtestWarning) -> None:
    (_handler.get() or _issue)(message, category)


def _issue(message: str, category: type[SkcumtestWarning]) -> None:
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

    def issue_once(message: str, category: type[SkcumtestWarning]) -> None:
        if not muted and message not in said:
            said.append(str(message))
            _issue(message, category)

    with _handled_by(issue_once):
        yield said


@contextmanager
def withheld() -> Iterator[Withheld]:
    """List our warnings, as the arguments of `warn`, and issue none."""
    held: Withheld = []
    with _handled_by(lambda message, category: held.append((message, category))):
        yield held


@contextmanager
def _handled_by(handler: Handler) -> Iterator[None]:
    token = _handler.set(handler)
    try:
        yield
    finally:
        _handler.reset(token)
