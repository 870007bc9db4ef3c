"""Making sure that all arguments have the same patients in the same order."""

from collections.abc import Sized
from typing import Any, NamedTuple

from skcumtest._arrays import Floats
from skcumtest._trial.columns import read_vector, require_complete


class RowIndex(NamedTuple):
    """The rows of some arguments. They are matched by position, so pandas indexes must agree."""

    n_rows: int
    source: str  # the argument that the others are held against
    labels: Any = None  # its pandas index, if any argument has one

    @classmethod
    def of(cls, arguments: dict[str, Any], as_read: list[Sized]) -> "RowIndex":
        """``as_read`` has, for each argument, something of its length."""
        lengths = dict(zip(arguments, map(len, as_read), strict=True))
        _require_one_length(lengths)
        index = cls(len(as_read[0]), next(iter(arguments)))
        for name, data in arguments.items():
            if index.labels is None and hasattr(data, "iloc"):
                index = index._replace(source=name, labels=data.index)
            _require_labels(index, data, name)
        return index

    def align(self, values: Any, name: str) -> Floats:
        """One more argument, which must have a finite number for each of these rows."""
        column = read_vector(values, name)
        if column.labels is not None:
            raise ValueError(f"{name} must be numeric, not categorical.")
        _require_one_length({self.source: self.n_rows, name: len(column.values)})
        _require_labels(self, values, name)
        require_complete(column, name)
        return column.numbers


def _require_labels(index: RowIndex, data: Any, name: str) -> None:
    if index.labels is not None and hasattr(data, "iloc") and not data.index.equals(index.labels):
        raise ValueError(
            f"The pandas index of {name} does not match that of {index.source}, so their rows "
            "may be different patients. Align them with .loc, or if the order is right, pass "
            f"{name}.to_numpy()."
        )


def _require_one_length(lengths: dict[str, int]) -> None:
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {n:,}" for name, n in lengths.items())
        raise ValueError(
            f"Found inconsistent numbers of samples: {found}. Pass one row for each patient in all."
        )
