"""From the cells of a column to numbers, dates or labels, without guessing."""

import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skcumtest._warnings import warn

_MISSING = (
    "",
    ".",
    "NA",
    "N/A",
    "n/a",
    "n.a.",
    "NaN",
    "nan",
    "NULL",
    "null",
    "#N/A",
    "<NA>",
    "NaT",
    "\\N",
)


def _number(decimal: str, thousands: str) -> str:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?|[Ii]nf)"


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}
_UNITS = r"^[$€£] ?| ?[%$€£]$"
_DATE = (
    r"(?:\d{1,4}([-/.])\d{1,2}\1\d{1,4}"  # 2024-12-31, 31.12.24
    r"|\d{1,2}[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}"  # 31DEC2024
    r"|[A-Za-z]{3,9} \d{1,2}, \d{4})"  # December 31, 2024
    r"(?:[ T]\d.*)?"
)


def _tidy(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").split())


@dataclass(frozen=True)
class Cleaner:
    """Cleans only the columns it is asked for, so that an unused one can never stop a run."""

    table: pd.DataFrame
    decimal: str | None
    missing: list[str]

    def labels(self, name: str) -> pd.Series:
        """Trimmed text, with NaN for missing."""
        column = self.table[name]
        text = column.astype(object).dropna().map(_tidy).astype(object)
        return text[~text.isin([*_MISSING, *self.missing])].reindex(column.index)

    def values(self, name: str) -> pd.Series:
        """Numbers or dates if that is what the cells are, and otherwise labels."""
        column, labels = self.table[name], self.labels(name)
        text = labels.dropna()
        if isinstance(column.dtype, pd.CategoricalDtype):
            declared, used = dict.fromkeys(map(_tidy, column.cat.categories)), set(text)
            levels = [level for level in declared if level in used]
            return labels.astype(pd.CategoricalDtype(levels, column.cat.ordered))
        if not pd.api.types.is_string_dtype(column.dtype) or text.empty:
            return column.mask(labels.isna()) if labels.isna().any() else column
        bare = text.str.replace("\u2212", "-").str.replace(_UNITS, "", regex=True)
        fits = {mark: bare.str.fullmatch(pattern) for mark, pattern in _NUMBERS.items()}
        if text.str.fullmatch(_DATE).all() and not fits[","].all():
            return self._dates(name, text).reindex(column.index)
        if text.str.fullmatch(r"\d{1,3}(?::[0-5]\d){1,2}").all():  # 9:30 or 09:30:15
            clock = text.where(text.str.count(":") == 2, text + ":00")
            return pd.to_timedelta(clock).reindex(column.index)
        if (fits["."] | fits[","]).all():
            mark = self._decimal_mark(name, bare, fits)
            plain = bare.str.replace(rf"[^-+\deEIinf{mark}]", "", regex=True).str.replace(",", ".")
            return pd.to_numeric(plain, dtype_backend="numpy_nullable").reindex(column.index)
        self._refuse_strays(name, text, fits["."] | fits[","])
        spellings = text.drop_duplicates()
        if len(twins := spellings[spellings.str.casefold().duplicated(keep=False)]):
            warn(
                f"Column {name!r} has labels that differ only in case, and are kept apart: "
                f"{twins.tolist()[:4]}."
            )
        return labels

    def _decimal_mark(self, name: str, cells: pd.Series, fits: dict[str, pd.Series]) -> str:
        marks = [mark for mark in fits if fits[mark].all() and self.decimal in (None, mark)]
        if not marks:
            mark = self.decimal or max(fits, key=lambda mark: fits[mark].sum())
            row = fits[mark].idxmin()
            raise ValueError(
                f"Column {name!r} has the decimal mark {mark!r}, but row {row} has "
                f"{cells[row]!r}. Correct the file, or --decimal."
            )
        doubtful = cells[cells.str.contains("[.,]")]
        if len(marks) == 1 or doubtful.empty:
            return marks[0]
        # Only numbers like 1,234 are left. The file's other numbers may settle how to read them.
        others = pd.Series(self.table.head(200).to_numpy().ravel()).map(_tidy)
        point, comma = (others.str.fullmatch(pattern) for pattern in _NUMBERS.values())
        has_points, has_commas = (point & ~comma).any(), (comma & ~point).any()
        if not has_commas and (has_points or "," not in doubtful.iloc[0]):
            return "."
        if has_commas and not has_points:
            return ","
        raise ValueError(
            f"Column {name!r}, row {doubtful.index[0]}: {doubtful.iloc[0]!r} could have a decimal "
            "mark or a thousands separator. Give the decimal mark with --decimal."
        )

    def _refuse_strays(self, name: str, text: pd.Series, is_number: pd.Series) -> None:
        strays = text[~is_number]
        bounds = strays.str.fullmatch(r"[<>≤≥]=? ?[-\d.,]+").all()
        with_units = text.str.fullmatch(r"[-+]?[\d.,]+ ?[^\d\s]*").all() and text.nunique() > 10
        if (
            is_number.mean() > 0.5
            or (bounds and is_number.any())
            or with_units
            or text[is_number].nunique() > 10
        ):
            raise ValueError(
                f"Column {name!r} looks like numbers, but has text in {len(strays):,} row(s): "
                f"{strays.iloc[0]!r} in row {strays.index[0]}. Correct it, or use --missing, "
                "--categorical or --exclude."
            )
        is_date = text.str.fullmatch(_DATE)
        if is_date.mean() > 0.5:
            raise ValueError(
                f"Column {name!r} looks like dates, but row {is_date.idxmin()} has "
                f"{text[is_date.idxmin()]!r}. Correct it, or use --missing or --exclude."
            )

    def _dates(self, name: str, text: pd.Series) -> pd.Series:
        year_first = text.str.match(r"\d{4}").all()
        readings = []
        for day_first in [False] if year_first else [False, True]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # of a day that cannot be a month
                dates = pd.to_datetime(
                    text, format="mixed", dayfirst=day_first, errors="coerce", utc=True
                )
            # pandas swaps day and month where it must, so see whether it had to.
            leading = pd.to_numeric(text.str.extract(r"^(\d\d?)[-/.]\d")[0])
            if (
                dates.notna().all()
                and not (
                    leading.notna() & (leading != (dates.dt.day if day_first else dates.dt.month))
                ).any()
            ):
                readings.append(dates)
        if not readings or not readings[0].equals(readings[-1]):
            raise ValueError(
                f"Column {name!r} has dates, such as {text.iloc[0]!r}, with no one clear reading. "
                "Write them as 2024-12-31, or use --exclude."
            )
        return readings[0]
