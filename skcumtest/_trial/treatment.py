"""The treatment, and how it was assigned: strata, propensities and clusters."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import narwhals as nw
import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._messages import Message, Phrase, Setting
from skcumtest._trial.columns import Column, as_array, read_vector, require_complete

MIN_ARM = 2
# With more doses than this, or one too rare to be an arm, outcomes are centred by regression.
_MAX_DOSE_ARMS = 20

NO_TREATMENT = """\
{method} needs the treatment, and none arrived. Pass it in one of these ways:
  directly:            {method}(X, y, treatment)
  to a pipeline step:  pipe.fit(X, y, stepname__treatment=treatment); this reaches fit only
  by metadata routing: sklearn.set_config(enable_metadata_routing=True), then
                       search.fit(X, y, treatment=treatment), or
                       cross_validate(pipe, X, y, params={{"treatment": treatment}})
  as a column of X:    treatment_column="arm" on each skcumtest step"""


@dataclass(frozen=True)
class Treatment:
    kind: Literal["binary", "dose", "multi_arm"]
    codes: Integers  # positions in `labels`, which are in category or sorted order
    labels: tuple[Any, ...]
    doses: Floats  # for each label; 0, 1, ... unless the labels are three or more numbers
    continuous: bool

    @property
    def received(self) -> Floats:
        """Each patient's dose."""
        return self.doses[self.codes]

    @property
    def arms(self) -> Integers:
        """The codes, or 0 for all if the doses are too many to be arms."""
        return np.zeros_like(self.codes) if self.continuous else self.codes

    def take(self, rows: Integers) -> "Treatment":
        return replace(self, codes=self.codes[rows])

    def code(self, label: Any, argument: str) -> int:
        """The position of an arm. None is the first."""
        if label is not None and label not in self.labels:
            raise ValueError(
                f"{argument} must be None or one of {list(self.labels)}; got {label!r}."
            )
        return 0 if label is None else self.labels.index(label)

    def with_control(self, control: Any) -> "Treatment":
        """Make ``control`` the first of two arms."""
        if control is None or control == self.labels[0]:
            return self
        if self.kind != "binary" or control != self.labels[1]:
            allowed = self.labels if self.kind == "binary" else self.labels[:1]
            raise ValueError(f"control must be None or one of {list(allowed)}; got {control!r}.")
        return replace(self, codes=1 - self.codes, labels=self.labels[::-1])

    def comparison(self, operator: str = "-") -> str:
        """What an effect is, such as "Drug - Placebo"; "1 / 0" would look like arithmetic."""
        if self.kind != "binary":
            return "per unit of dose" if self.labels == tuple(self.doses) else "per step of dose"
        return f" {operator} ".join(self.sides)

    @property
    def sides(self) -> tuple[str, str]:
        """Of two arms or of doses: what the treated side and the control are called."""
        if self.kind != "binary":
            return "higher doses", "lower doses"
        control, treated = (
            str(label) if any(map(str.isalpha, str(label))) else f"arm {label}"
            for label in self.labels
        )
        return treated, control


def read_treatment(column: Column) -> Treatment:
    require_complete(column, "The treatment")
    distinct, sizes = np.unique(column.values, return_counts=True)
    codes = np.searchsorted(distinct, column.values)  # far faster than unique's own inverse
    labels = column.labels or tuple(
        int(dose) + int(column.origin) if dose.is_integer() else dose + column.origin
        for dose in distinct.tolist()
    )
    trimmed = [label.strip() if isinstance(label, str) else label for label in column.labels or ()]
    if "" in trimmed:
        raise ValueError(
            f"The treatment is missing in {sizes[trimmed.index('')]:,} of {len(codes):,} rows (a "
            "blank label). Drop those rows from every argument, or name their arm."
        )
    if len(set(trimmed)) < len(trimmed):
        raise ValueError(
            f"The treatment has labels that differ only in spaces: {list(labels[:8])}. Trim them."
        )
    if len(labels) < 2:
        raise ValueError(
            f"The treatment has one arm, {labels[0]!r}, for all {len(codes):,} sample(s). Pass at "
            "least two arms; in cross-validation, shuffle or stratify the folds."
        )
    small = sizes.min() < MIN_ARM
    if len(labels) > 2 and column.ordered:
        if len(codes) < 2 * MIN_ARM:
            raise ValueError(
                f"The treatment has {len(codes)} patients; pass {2 * MIN_ARM} or more."
            )
        return Treatment("dose", codes, labels, distinct, small or len(labels) > _MAX_DOSE_ARMS)
    if small:
        raise ValueError(
            f"Arm {labels[sizes.argmin()]!r} of the treatment has {sizes.min()} patient, too "
            f"small to test: an arm needs at least {MIN_ARM}. Drop it, or merge it with another."
        )
    kind: Any = "binary" if len(labels) == 2 else "multi_arm"
    return Treatment(kind, codes, labels, np.arange(len(labels), dtype=float), False)


def split_factors(groups: Any) -> list[Any]:
    """The one or more columns of strata or clusters."""
    if nw.dependencies.is_into_dataframe(groups):
        return [each.to_native() for each in nw.from_native(groups, eager_only=True).iter_columns()]
    return list(as_array(groups).T) if np.ndim(groups) == 2 else [groups]


def combine_factors(groups: Any, name: str) -> Column:
    """A code for each combination of one or more columns."""
    codes: Any = 0
    faults: Any = 0.0
    for factor in split_factors(groups):
        values = read_vector(factor, name).values
        distinct, levels = np.unique(values, return_inverse=True)
        codes = np.unique(codes * len(distinct) + levels, return_inverse=True)[1]
        faults = faults + np.where(np.isfinite(values), 0, np.abs(values))
    return Column(np.atleast_1d(codes + faults))


def _read_codes(column: Column, name: str) -> Integers:
    require_complete(column, name)
    return np.unique(column.values, return_inverse=True)[1]


def is_constant_within(groups: Integers, values: Integers | Floats) -> bool:
    one_value = np.empty(groups.max() + 1, values.dtype)
    one_value[groups] = values
    return np.array_equal(one_value[groups], values)


def read_strata(column: Column | None, treatment: Treatment) -> Integers:
    if column is None:
        return np.zeros_like(treatment.codes)
    strata = _read_codes(column, "strata")
    require_comparison(treatment, strata)
    return strata


def require_comparison(treatment: Treatment, strata: Integers) -> None:
    if is_constant_within(strata, treatment.codes):
        raise ValueError(
            Message(
                "Every stratum holds a single arm, so no patients can be compared. ",
                Setting("strata"),
                " must be the groups within which patients were randomised: use coarser ones, or "
                "none. Pass groups that were randomised whole as ",
                Setting("clusters"),
                ".",
            )
        )


def read_clusters(column: Column | None, treatment: Treatment, strata: Integers) -> Integers | None:
    """None also if every patient is a cluster of their own."""
    if column is None:
        return None
    clusters = _read_codes(column, "clusters")
    if clusters.max() + 1 == len(clusters):
        return None
    if is_constant_within(clusters, treatment.codes) and not is_constant_within(clusters, strata):
        raise ValueError(
            Message(
                "Each of the clusters has one arm, but some lie in several strata. ",
                Setting("strata"),
                " must be the groups within which clusters were randomised: ",
                Phrase.MOVE_TO_X,
                ", or give different clusters different names.",
            )
        )
    counts = np.bincount(np.unique(treatment.arms * len(clusters) + clusters) // len(clusters))
    if counts.min() < MIN_ARM:
        raise ValueError(
            Message(
                f"All patients of arm {treatment.labels[counts.argmin()]!r} are in one cluster, "
                f"whose quirks cannot be told from the treatment's effect: an arm needs {MIN_ARM} "
                "or more clusters. If patients were randomised within a few sites, pass those as ",
                Setting("strata"),
                ".",
            )
        )
    return clusters


def pool_small_strata(
    strata: Integers, treatment: Treatment, clusters: Integers | None, weights: Floats
) -> Integers:
    """Join strata that have the same allocation, if they are many and weights vary inside them.

    A weighted mean of a few patients is biased, and over many strata that adds up to an
    interaction. Pooling like strata gives up what they say about the outcome, and nothing else.
    """
    is_few = (strata.max() + 1) ** 2 <= 4 * len(strata)
    if is_few or treatment.continuous or is_constant_within(strata, weights):
        return strata
    units = np.arange(len(strata)) if clusters is None else clusters
    dealt = np.unique([strata, treatment.codes, units], axis=1)
    counts = np.zeros((strata.max() + 1, len(treatment.labels)))
    np.add.at(counts, tuple(dealt[:2]), 1)
    shares = counts / counts.sum(axis=1, keepdims=True)
    return np.unique(shares, axis=0, return_inverse=True)[1].ravel()[strata]


def read_propensity(column: Column | None, treatment: Treatment) -> Floats | None:
    if column is None:
        return None
    outside = ~((column.numbers > 0) & (column.numbers < 1))
    if column.labels is not None or outside.any():
        raise ValueError(
            f"propensity must be a number strictly between 0 and 1; {outside.sum():,} rows are "
            "not. Drop patients who could only have had one arm."
        )
    if treatment.kind != "binary":
        raise ValueError(
            f"propensity needs two arms; the treatment has {len(treatment.labels)}. Compare two at "
            "a time, or pass strata within which the allocation is constant."
        )
    return column.values


def require_plausible(propensity: Floats, treatment: Treatment, units: Integers) -> None:
    """Catch the chance of the wrong arm, which would turn prognostic covariates into findings."""
    # If the propensities are right, a likelihood ratio reaches K with chance at most 1 / K.
    log_ratios = (1 - 2 * treatment.codes) * np.log(propensity / (1 - propensity))
    if np.sum(log_ratios / np.bincount(units)[units]) > np.log(1e5):
        raise ValueError(
            f"propensity must be the chance of arm {treatment.labels[1]!r}, the second in category "
            f"or sorted order, but it fits arm {treatment.labels[0]!r}. Pass 1 - propensity."
        )
