"""Warnings about a file that can be read, but perhaps not as its author meant."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from skcumtest._files.cells import MISSING
from skcumtest._files.names import some
from skcumtest._warnings import warn

MERGED = (
    "Levels that differ only in case are taken as one in {}. To keep them apart, name the column "
    "in --categorical."
)
KEPT_APART = "Levels that differ only in case, or in how a number is written, are kept apart in {}."
_LOST_NA = (
    "'NA' stands among the levels of {}, and is taken as missing. If it is a level, add "
    "--not-missing NA."
)
_MISSING_WORDS = "Some levels may mean a missing value, in {}. If they do, list them in --missing."
_SENTINELS = (
    "Some numbers lie far from the rest and look like codes for a missing value, in {}. If they "
    "are, list them in --missing."
)
_NONRESPONSE_SCORED = (
    "Values that are labelled as no answer count like any other in {}. If they are missing, list "
    "them in --missing."
)

_MISSING_WORD = re.compile(
    r"n[./]?[ad]\.?|nan|null|missing|\?+|[-\u2013\u2014]+|\.[a-z.]+", re.IGNORECASE
)
_NONRESPONSE = re.compile(
    r"\b(no (answer|response|data|reply|opinion)|refus(ed|al)|declined?|do(es)? ?n.?t know|dk"
    r"|unknown|missing|skip(ped)?|inapplicable|n/a|prefer not|can.?t (say|choose)"
    r"|not (applicable|answered|ascertained|asked|assessed|available|done|evaluable|known"
    r"|recorded|reported|stated))\b",
    re.IGNORECASE,
)
# "Dead, unknown cause" is an answer.
_DEATH = re.compile(r"\b(dead|death|died|deceased)\b", re.IGNORECASE)
_POSITIVE_CODES = {9, 77, 88, 97, 98, 99, 99.9, 99.99, 777, 888, 997, 998, 999, 999.9, 999.99}
_POSITIVE_CODES |= {7777, 8888, 9997, 9998, 9999, 99999, 999999, 9999999, 99999999}
_CODES = _POSITIVE_CODES | {-code for code in _POSITIVE_CODES}


class ColumnWarnings:
    """Gathered by kind, so that a thousand columns with one fault give one warning."""

    def __init__(self) -> None:
        self._columns: dict[str, dict[str, str]] = defaultdict(dict)

    def add(self, warning: str, name: str, detail: str = "") -> None:
        self._columns[warning].setdefault(name, f"{name!r} ({detail})" if detail else repr(name))

    def warn(self) -> None:
        for warning, columns in self._columns.items():
            warn(warning.format(some(columns.values())))

    def check_levels(self, name: str, levels: Collection[str], has_lost_na: bool) -> None:
        if has_lost_na and any(re.search(r"[^-\d.,]", level) for level in levels):
            self.add(_LOST_NA, name)
        words = [each for each in levels if _MISSING_WORD.fullmatch(each) and each not in MISSING]
        if words and "+" not in levels:
            self.add(_MISSING_WORDS, name, some(list(map(repr, words))))

    def check_nonresponse(self, name: str, levels: Iterable[tuple[str, str]]) -> None:
        """Each level has a text and, if the file labels its codes, an alias."""
        found = [" = ".join(filter(None, each)) for each in levels]
        found = [words for words in found if not _DEATH.search(words)]
        if found := [words for words in found if _NONRESPONSE.search(words)]:
            self.add(_NONRESPONSE_SCORED, name, some(found))

    def check_numbers(self, name: str, values: np.ndarray) -> None:
        """A code is suspect if it is further from the other values than they are wide."""
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        if not any(round(float(end), 4) in _CODES for end in ends):
            return
        distinct = np.unique(values[~np.isnan(values)]).astype(float)
        is_code = np.isin(distinct.round(4), list(_CODES))
        if len(rest := distinct[~is_code]) < 2:
            return
        low = rest[0]
        high = rest[-1]
        is_far = (distinct > 2 * high - low) | (distinct < 2 * low - high)
        is_far |= (distinct < -9) & (low >= 0)
        if codes := [f"{code:.10g}" for code in distinct[is_code & is_far].round(4)]:
            self.add(_SENTINELS, name, some(codes))
