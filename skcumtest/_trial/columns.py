"""One column of any type as float64, in the same order and with no two values merged."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import narwhals as nw
import numpy as np
from scipy import sparse

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._messages import Message, Phrase

EXACT_INTEGERS = 2**53

Kind = Literal["number", "date", "duration"]


@dataclass(frozen=True)
class Column:
    """Numbers, or positions in ``labels``. NaN is missing."""

    values: Floats
    labels: tuple[Any, ...] | None = None  # only those in use
    ordered: bool = True
    # A value stands for (value + origin) * tick; for times that is seconds, since 1970 for dates.
    origin: float = 0
    tick: float = 1
    kind: Kind = "number"
    precision: float = float(np.finfo(float).eps)
    categories: tuple[Any, ...] = ()  # all the labels that its type declares, used or not
    time_zone: str | None = None  # of dates that were moved from it to UTC

    def take(self, rows: Integers) -> "Column":
        part = replace(self, values=self.values[rows])
        if self.labels is None:
            return part
        used = np.unique(part.values[~np.isnan(part.values)]).astype(int)
        labels = tuple(self.labels[code] for code in used)
        return replace(part, values=part.recoded(labels), labels=labels)

    @property
    def numbers(self) -> Floats:
        """The values in their own units, which may have been too fine for float64."""
        return self.in_units(self.values)

    @cached_property
    def interquartile_range(self) -> float:
        """Of the finite values, in their own units."""
        finite = self.values[np.isfinite(self.values)]
        return float(np.ptp(np.quantile(finite, [0.25, 0.75]))) * self.tick if len(finite) else 0.0

    def in_units(self, values: Any) -> Any:
        return (values + float(self.origin)) * self.tick

    def recoded(self, labels: tuple[Any, ...]) -> Floats:
        """Each value's position in other ``labels``; NaN if it is missing or not among them."""
        position = {label: k for k, label in enumerate(labels)}
        if self.labels is None:
            numbers = self.numbers
            if self.precision == np.finfo(np.float32).eps:  # The labels may have been widened.
                numbers = numbers.astype(np.float32)
                position |= {
                    float(np.float32(label)): k
                    for label, k in position.items()
                    if type(label) is float
                }
            return np.array([position.get(number, np.nan) for number in numbers.tolist()], float)
        codes = np.array([*(position.get(label, np.nan) for label in self.labels), np.nan])
        return codes[np.nan_to_num(self.values, nan=-1).astype(int)]

    @property
    def anchor(self) -> int:
        """What to subtract from numbers that are too far from 0 for float64 to keep apart."""
        return int(self.origin) if self.kind == "number" else 0

    def require_kind(self, name: str, kind: Kind) -> None:
        """Refuse numbers for a column that held durations, or the like: their units are unknown."""
        if self.labels is None and self.kind != kind and not np.isnan(self.values).all():
            raise ValueError(
                f"Column {name!r} held {kind}s in the earlier data, but now holds {self.kind}s. "
                "Convert it."
            )

    def require_numbers(self, name: str, anchor: int) -> Floats:
        """The numbers, less ``anchor``, of a column that held numbers in ``fit``."""
        if self.labels:
            raise ValueError(
                f"Column {name!r} held numbers in fit, but now holds categories such as "
                f"{self.labels[-1]!r}. Convert it to numbers."
            )
        return (self.values + float(self.origin - anchor)) * self.tick


def read_vector(data: Any, name: str, remedy: str = "Pass one value for each patient.") -> Column:
    """Read an argument that has one value for each patient."""
    if not isinstance(data, np.ndarray) and (series := _as_series(data)) is not None:
        return read_series(series, name)
    array = as_array(data.toarray() if sparse.issparse(data) else data)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one column; got shape {array.shape}. {remedy}")
    return read_array(array, name)


def _as_series(data: Any) -> Any:
    if nw.dependencies.is_into_dataframe(data) and data.shape[1] == 1:
        return nw.from_native(data, eager_only=True)[:, 0]
    if nw.dependencies.is_pandas_index(data):
        data = data.to_series()
    elif hasattr(data, "isna") and not hasattr(data, "index"):  # a pandas Categorical or array
        data = nw.dependencies.get_pandas().Series(data)
    elif (arrow := nw.dependencies.get_pyarrow()) and isinstance(data, arrow.DictionaryArray):
        data = arrow.chunked_array([data])
    return nw.from_native(data, series_only=True) if nw.dependencies.is_into_series(data) else None


def as_array(data: Any) -> np.ndarray:
    """Like `numpy.asarray`, but masks stay, and a list's items are not forced to one type."""
    if isinstance(data, np.ma.MaskedArray):
        return data
    if not isinstance(data, list | tuple):
        return np.asarray(data)
    items = np.array(data, dtype=object)
    if set(map(type, items.flat)) <= {bool, int, float, np.float64, np.int64}:
        numbers = np.array(data)
        if not np.any(np.abs(1.0 * numbers) >= EXACT_INTEGERS):
            return numbers
    return items


def read_series(series: "nw.Series[Any]", name: str) -> Column:
    if series.implementation.is_pyarrow():
        series = nw.from_native(plain_arrow(series.to_native()), series_only=True)
    missing = series.is_null().to_numpy().astype(bool)
    present = series.drop_nulls() if missing.any() else series
    native = present.to_native()
    if series.implementation.is_pandas() and native.dtype == "category":
        levels = native.cat.remove_unused_categories().cat
        column = Column(
            levels.codes.to_numpy(float),
            tuple(levels.categories),
            bool(levels.ordered),
            categories=tuple(native.cat.categories),
        )
    elif (order := _declared_order(series)) is not None:
        items = present.to_list()
        used = set(items)
        column = _labelled(items, [each for each in order if each in used], True)
        column = replace(column, categories=tuple(order))
    elif series.dtype == nw.Categorical:
        column = _read_objects(present.cast(nw.String).to_list(), name)
    elif series.dtype == nw.Datetime and getattr(series.dtype, "time_zone", None):
        column = read_array(
            present.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy(), name
        )
        column = replace(column, time_zone=getattr(series.dtype, "time_zone", None))
    elif series.dtype in (nw.Decimal, nw.Int128, nw.UInt128) or series.dtype.is_nested():
        column = _read_objects(present.to_list(), name)
    else:
        column = read_array(
            np.asarray(
                native.to_numpy() if series.implementation.is_pandas() else present.to_numpy()
            ),
            name,
        )
    return _with_missing(column, missing)


def plain_arrow(column: Any) -> Any:
    """A chunked array without the string views and unsigned codes that polars exports.

    Arrow has few functions for those, and its older versions cannot even cast them.
    """
    arrow = nw.dependencies.get_pyarrow()

    def plain(chunk: Any) -> Any:
        if arrow.types.is_dictionary(chunk.type):
            codes, levels = chunk.indices.cast("int32"), plain(chunk.dictionary)
            return arrow.DictionaryArray.from_arrays(codes, levels, ordered=chunk.type.ordered)
        is_view = str(chunk.type) == "string_view"
        return arrow.array(chunk.to_pylist(), "large_string") if is_view else chunk

    return arrow.chunked_array(map(plain, column.chunks)) if column.num_chunks else column


def _declared_order(series: "nw.Series[Any]") -> Sequence[Any] | None:
    """The levels of a polars Enum, or of an ordered Arrow dictionary, which narwhals hides."""
    if isinstance(series.dtype, nw.Enum):
        return series.dtype.categories
    native = series.to_native()
    if series.implementation.is_pandas() and hasattr(native.dtype, "pyarrow_dtype"):
        native = nw.dependencies.get_pyarrow().table({"": native})[0]
    if nw.dependencies.is_pyarrow_chunked_array(native) and getattr(native.type, "ordered", False):
        return native.unify_dictionaries().combine_chunks().dictionary.to_pylist()
    return None


def read_array(array: np.ndarray, name: str) -> Column:
    if isinstance(array, np.ma.MaskedArray):
        return _with_missing(read_array(array.compressed(), name), np.ma.getmaskarray(array))
    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} has no order. Pass real numbers.")
    if kind in "mM":
        missing = np.isnat(array)
        tick = np.ones((), f"m{array.dtype.str[2:]}")
        unit = np.datetime_data(array.dtype)[0]
        tick = tick.astype("m8[s]") if unit in ("Y", "M", "generic") else tick
        column = _read_numbers(array[~missing].astype(np.int64))
        seconds = float(tick / np.timedelta64(1, "s"))
        return _with_missing(
            replace(column, tick=seconds, kind="date" if kind == "M" else "duration"), missing
        )
    if kind in "biuf":
        return _read_numbers(array)
    return _read_objects(array.tolist(), name)


def fits_float64(array: np.ndarray) -> bool:
    """Whether converting numbers to float64 is sure to keep them apart."""
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8 and array.size:
        return bool(array.min() >= -EXACT_INTEGERS and array.max() <= EXACT_INTEGERS)
    return array.dtype.kind in "biuf" and array.dtype.itemsize <= 8


def _read_numbers(array: np.ndarray) -> Column:
    if not fits_float64(array):
        if array.dtype.kind == "f":
            return _read_objects(list(array), "")
        distinct, codes = np.unique(array, return_inverse=True)
        gaps = distinct.astype(np.uint64) - distinct[:1].astype(np.uint64)
        return Column(_kept_apart(gaps.astype(float))[codes], origin=int(distinct[0]))
    precision = np.finfo(array.dtype if array.dtype.kind == "f" else float).eps
    is_narrow = array.dtype.kind == "f" and array.dtype.itemsize < 8
    return Column(as_typed(array) if is_narrow else array.astype(float), precision=float(precision))


def as_typed(narrow: Floats) -> Floats:
    """Widen float32 to the decimals that it stands for: 25.1, and not 25.100000381.

    A value then lies on the side of a cut-point that its label says. Values keep their order, since
    each still rounds to what was stored.
    """
    values = narrow.astype(float)
    left = np.flatnonzero(np.isfinite(values) & (values != np.round(values)))
    sure_digits = int(np.finfo(narrow.dtype).precision)
    for digits in sure_digits, sure_digits + 1:
        factors = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values[left]))))
        decimals = np.round(values[left] * factors) / factors
        fits = decimals.astype(narrow.dtype) == narrow[left]
        values[left[fits]] = decimals[fits]
        left = left[~fits]
    return values


def _read_objects(items: list[Any], name: str) -> Column:
    kinds = set(map(type, items))
    if kinds <= {float, np.float64, type(None)}:
        return Column(np.array(items, dtype=float))
    missing = np.array([_is_missing(item) for item in items], dtype=bool)
    items = [item for item, absent in zip(items, missing, strict=True) if not absent]
    try:
        distinct = list(dict.fromkeys(items))
    except TypeError as error:
        raise TypeError(
            f"{name} holds a container ({error}). Each value of the argument must be a string, a "
            "number or a date: split the column, or leave it out."
        ) from None
    numbers = {item: _as_number(item) for item in distinct}
    if None in numbers.values():
        labels = sorted(distinct, key=lambda label: (str(label), type(label).__name__))
        return _with_missing(_labelled(items, labels, ordered=False), missing)
    distinct.sort(key=numbers.__getitem__)
    exact = [numbers[item] for item in distinct]
    finite = [number for number in exact if abs(number) != np.inf]
    is_exact = all(abs(number) < 1e308 and float(number) == number for number in finite)
    origin = 0 if is_exact or abs(finite[0]) < finite[-1] - finite[0] else int(finite[0])
    floats = _kept_apart(np.array([float(number - origin) for number in exact]))
    codes = _labelled(items, distinct, ordered=True).values.astype(int)
    kind = _kind_of(distinct[0]) if distinct else "number"
    return _with_missing(Column(floats[codes], origin=origin, kind=kind), missing)


def _kind_of(item: Any) -> Kind:
    if isinstance(item, datetime.timedelta | datetime.time | np.timedelta64):
        return "duration"
    return "number" if isinstance(item, Real | Decimal | np.bool_) else "date"


def _is_missing(item: Any) -> bool:
    if item is None or type(item).__name__ == "NAType":
        return True
    return not isinstance(item, np.ndarray) and bool(item != item)


def _as_number(item: Any) -> Any:
    """An exact number for an item that has a natural order, or else None."""
    if isinstance(item, np.datetime64 | np.timedelta64):
        return Fraction(int(item.astype(f"{item.dtype.kind}8[ns]").astype(np.int64)), 10**9)
    if isinstance(item, np.integer | np.bool_):
        return int(item)
    if isinstance(item, Decimal | np.floating):
        return float(item) if abs(item) == np.inf else Fraction(*item.as_integer_ratio())
    if isinstance(item, Real):
        return item
    item = getattr(item, "start_time", item)  # a pandas Period
    if isinstance(item, datetime.time):
        item = datetime.datetime.combine(datetime.date(1970, 1, 1), item)
    if isinstance(item, datetime.datetime):
        item = item - datetime.datetime(1970, 1, 1, tzinfo=item.tzinfo and datetime.UTC)
    elif isinstance(item, datetime.date):
        item = item - datetime.date(1970, 1, 1)
    if isinstance(item, datetime.timedelta):
        microseconds = item // datetime.timedelta(microseconds=1)
        return Fraction(1000 * microseconds + getattr(item, "nanoseconds", 0), 10**9)
    return None


def _kept_apart(ascending: Floats) -> Floats:
    """Separate, by the least amount, values that rounding has made equal."""
    if np.any(ascending[1:] <= ascending[:-1]):
        for k in range(1, len(ascending)):
            ascending[k] = max(ascending[k], np.nextafter(ascending[k - 1], np.inf))
    return ascending


def _labelled(items: list[Any], labels: list[Any], ordered: bool) -> Column:
    position = {label: k for k, label in enumerate(labels)}
    return Column(np.array([position[item] for item in items], dtype=float), tuple(labels), ordered)


def _with_missing(present: Column, missing: Mask) -> Column:
    if not missing.any():
        return present
    values = np.full(len(missing), np.nan)
    values[~missing] = present.values
    return replace(present, values=values)


def require_complete(column: Column, name: str | Phrase) -> None:
    counts = {"missing": np.isnan(column.values).sum(), "infinite": np.isinf(column.values).sum()}
    if faults := [f"{fault} in {count:,}" for fault, count in counts.items() if count]:
        raise ValueError(
            Message(
                name,
                f" is {' and '.join(faults)} of {len(column.values):,} rows (NaN or inf). ",
                Phrase.DROP_ROWS,
                ", or fill them in.",
            )
        )
