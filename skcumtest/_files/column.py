"""One column as the options would have it: without missing values, as values or as a factor."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcumtest._arrays import Integers, Mask
from skcumtest._files import checks
from skcumtest._files.cells import MISSING, decimal_mark, parse, tidy
from skcumtest._files.names import not_found
from skcumtest._files.sources import FileError
from skcumtest._files.table import FileTable

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


class Code(NamedTuple):
    """A value of --missing or --not-missing."""

    text: str
    columns: tuple[str, ...] = ()  # those that the option names; none for all

    def __str__(self) -> str:
        return self.text


@dataclass
class Reading:
    """What the options say about cells, and what came of it."""

    decimal: str | None = None
    missing: Collection[Code] = ()
    not_missing: Collection[Code] = ()
    categorical: Collection[str] = ()
    warnings: checks.ColumnWarnings = field(default_factory=checks.ColumnWarnings)
    # For each value of --missing or --not-missing, the cells of each column that have it.
    matches: dict[Code, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))

    def codes_of(self, name: str) -> tuple[list[Code], list[Code]]:
        """A column's missing codes, and those that it keeps. Its own override those of all."""
        kept = [code for code in self.not_missing if not code.columns or name in code.columns]
        exempt = {meaning(code.text) for code in kept if code.columns}
        common = [e for e in self.missing if not e.columns and meaning(e.text) not in exempt]
        return common + [code for code in self.missing if name in code.columns], kept


class Level(NamedTuple):
    """One of a column's distinct cells."""

    position: int
    cell: Any
    text: str
    alias: str  # the code behind a label, or the label of a code
    row: int  # the first that has it
    size: int
    label: str = ""  # the value label behind the text, which other codes may share


def meaning(text: str, decimal: str | None = None) -> Decimal | str:
    """What is the same for 1 and 1.0, and for Yes and yes."""
    plain = text.replace(",", ".") if decimal == "," else text
    return Decimal(plain) if _PLAIN_NUMBER.fullmatch(plain) else text.casefold()


class FileColumn:
    """Nothing is parsed until it is asked for, so that an unused column can never stop a run."""

    def __init__(self, table: FileTable, name: str, reading: Reading) -> None:
        self.name = name
        self._table = table.holder(name)
        self._reading = reading
        self._cells = table.cells(name)
        self._value_labels = self._table.value_labels.get(name, {})
        self._missing, self._kept = reading.codes_of(name)
        self._mark = decimal_mark(reading.decimal, self._table.marks)

    def values(self, merge: bool = False) -> Any:
        """Numbers, dates or durations if that is what the cells are, and otherwise a factor."""
        kind = self._cells.dtype.kind
        reading = self._reading
        if warning := self._table.warnings.get(self.name):
            reading.warnings.add(warning, self.name)
        if not self._value_labels and (kind in "biuf" or (kind in "mM" and not self._missing)):
            return self._checked(self._cells)
        if self.is_declared:
            factor = self.categorical(merge, declared=True)
            if not self.is_ordinal:
                return factor
            self.check_as_scores()
            return factor.as_ordered()
        levels = [level for level in self.levels if level.text not in MISSING]
        cells = {level.row: level.cell for level in levels}
        sizes = [level.size for level in levels]
        try:
            parsed = parse(self.name, cells, sizes, reading.decimal, self._table.marks)
        except ValueError as error:
            raise FileError(f"{self._table.source}: {error}") from error
        if parsed is None:
            return self.categorical(merge)
        if self._value_labels:
            self.check_as_scores()
        places = self._spread({level.position: k for k, level in enumerate(levels)})
        return self._checked(pd.api.extensions.take(parsed, places, allow_fill=True))

    def check_as_scores(self) -> None:
        """Its values are to count as amounts, as grades, or as an event and its absence."""
        names = ((level.text, level.alias) for level in self.levels)
        self._reading.warnings.check_nonresponse(self.name, names)

    def categorical(self, merge: bool = False, declared: bool = False) -> pd.Categorical:
        """Sorted as text, or as ``declared``. To ``merge`` is to join spellings of one value."""
        spelling = self._spellings(merge and self.name not in self._reading.categorical)
        names = [spelling[level.text] for level in self.levels]
        order = dict.fromkeys(names if declared and self.is_declared else sorted(names))
        code = {name: k for k, name in enumerate(order)}
        places = {level.position: code[spelling[level.text]] for level in self.levels}
        if not self.is_declared:
            has_lost_na = "NA" in self._distinct[1] and "NA" not in order
            self._reading.warnings.check_levels(self.name, order, has_lost_na)
        return pd.Categorical.from_codes(self._spread(places), list(order))

    def find(self, typed: list[str], factor: pd.Categorical, option: str) -> list[str]:
        """The levels that the user means, in the order typed. Commas separate values."""
        found = []
        for whole in map(tidy, typed):
            parts = [whole] if self._named(whole, factor) else map(tidy, whole.split(","))
            for part in filter(None, parts):
                if not (named := self._named(part, factor)):
                    what = f"value of {self.name!r} called"
                    raise not_found(part, factor.categories, option, what)
                found += named
        if not found:
            raise ValueError(f"{option} names no value of {self.name!r}.")
        return list(dict.fromkeys(found))

    def _named(self, typed: str, factor: pd.Categorical) -> list[str]:
        matched = self._matching(typed, self.levels)
        texts = [level.text for level in matched if level.text in factor.categories]
        return [typed] if typed in texts else texts

    def _matching(self, typed: str, levels: list[Level]) -> list[Level]:
        """Those that read as typed; failing that, those with such a code or label."""
        wanted = meaning(typed, self._mark)
        by_text = [level for level in levels if meaning(level.text, self._mark) == wanted]
        return by_text or [
            e for e in levels if wanted in map(meaning, filter(None, (e.alias, e.label)))
        ]

    @cached_property
    def is_declared(self) -> bool:
        """Whether the file says that this is a factor, and gives the order of its levels."""
        if isinstance(self._cells, pd.Categorical):
            return True
        return bool(self._value_labels) and all(level.label for level in self.levels)

    @property
    def codes(self) -> dict[str, str]:
        """What the file stores for each level, or "" if that is its text."""
        return {level.text: level.alias for level in self.levels}

    @property
    def is_ordinal(self) -> bool:
        return self.name in self._table.ordinal or getattr(self._cells, "ordered", False)

    @cached_property
    def _distinct(self) -> tuple[Integers, list[Any]]:
        """Each cell's position among the distinct ones, or -1 if it is empty; and those."""
        if isinstance(self._cells, pd.Categorical):
            return self._cells.codes, list(self._cells.categories)
        codes, distinct = pd.factorize(self._cells, sort=bool(self._value_labels))
        cells = pd.Index(distinct) if distinct.dtype.kind in "mM" else distinct
        return codes, [tidy(cell) if isinstance(cell, str) else cell for cell in cells]

    @cached_property
    def levels(self) -> list[Level]:
        """The distinct cells that are not missing."""
        codes, cells = self._distinct
        positions, first, sizes = np.unique(codes, return_index=True, return_counts=True)
        facts = zip(
            positions.tolist(), self._table.rows[first].tolist(), sizes.tolist(), strict=True
        )
        levels = [
            Level(k, cells[k], tidy(cells[k]), self._alias(cells[k]), row, size)
            for k, row, size in facts
            if k >= 0
        ]
        levels = self._without_missing(levels)
        # A scale that labels only some of its values, such as its ends, stays numbers.
        if not self._value_labels or not all(level.alias for level in levels):
            return levels
        # Codes that share a label stay apart, as "Other [3]" and "Other [5]".
        counts = Counter(level.alias for level in levels)
        texts = (e.alias + (f" [{e.text}]" if counts[e.alias] > 1 else "") for e in levels)
        pairs = zip(levels, texts, strict=True)
        return [each._replace(text=text, alias=each.text, label=each.alias) for each, text in pairs]

    def _without_missing(self, levels: list[Level]) -> list[Level]:
        """A declared level is missing only if it is blank, or if --missing names it."""
        is_factor = isinstance(self._cells, pd.Categorical)
        words = {""} if is_factor else MISSING - {code.text for code in self._kept}
        gone = {level.position for level in levels if level.text in words and not level.alias}
        for code in *self._missing, *self._kept:
            if matched := self._matching(code.text, levels):
                self._reading.matches[code][self.name] = sum(level.size for level in matched)
                gone |= {level.position for level in matched if code in self._missing}
        return [level for level in levels if level.position not in gone]

    def _alias(self, cell: Any) -> str:
        if isinstance(cell, bool | np.bool_):
            return str(int(cell))
        return tidy(self._value_labels.get(cell, "")) if self._value_labels else ""

    def _spread(self, places: dict[int, int]) -> Integers:
        """From a place for some of the distinct cells to one for each row, or -1."""
        codes, cells = self._distinct
        lookup = np.full(len(cells) + 1, -1)
        lookup[list(places)] = list(places.values())
        return lookup[codes]

    def _spellings(self, merge: bool) -> dict[str, str]:
        """What each text is called: itself, or if merged, its commonest spelling."""
        meanings = {level.text: meaning(level.text, self._mark) for level in self.levels}
        if len(set(meanings.values())) == len(meanings):
            return {text: text for text in meanings}
        groups: dict[Any, Counter[str]] = defaultdict(Counter)
        for level in self.levels:
            groups[meanings[level.text]][level.text] += level.size
        # That 1 and 1.0 are merged goes without saying.
        twins = [
            " and ".join(map(repr, group))
            for value, group in groups.items()
            if len(group) > 1 and (isinstance(value, str) or not merge)
        ]
        if twins:
            warning = checks.MERGED if merge else checks.KEPT_APART
            self._reading.warnings.add(warning, self.name, "; ".join(twins[:3]))
        commonest = {value: group.most_common(1)[0][0] for value, group in groups.items()}
        return {text: commonest[value] if merge else text for text, value in meanings.items()}

    def _checked(self, values: np.ndarray) -> np.ndarray:
        """Without the numbers that --missing names."""
        if values.dtype.kind not in "iuf":
            return values
        for code in *self._missing, *self._kept:
            if isinstance(number := meaning(code.text, self._mark), Decimal):
                matched: Mask = values == float(number)
                if matched.any():
                    self._reading.matches[code][self.name] = int(matched.sum())
                    values = np.where(matched, np.nan, values) if code in self._missing else values
        self._reading.warnings.check_numbers(self.name, values)
        return values
