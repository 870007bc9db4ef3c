"""The numbers of a forest plot: counts, effects, and effects shrunk towards the overall one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._subgroups.effects import Comparison
from skcumtest._subgroups.groups import Groups
from skcumtest._subgroups.intervals import Effect, normal_point, shown

# How much the true effects of a covariate's subgroups may vary, in errors of the overall effect.
_SPREADS = np.append(0, 2.0 ** np.arange(0, 12.5, 0.5))
# Before the data, and worth one covariate: an even chance of none, then ever less for more.
_PRIOR = np.append(1, 0.75 ** np.arange(len(_SPREADS) - 1) / 4) / 2
# If more of the patients have no estimate, a covariate's other subgroups need not centre on the
# overall effect, and are not shrunk.
_MOST_UNKNOWN = 0.1


@dataclass(frozen=True)
class Forest:
    """Arrays start with (n_subgroups, n_comparisons). The first subgroup is the whole trial."""

    covariates: list[str]
    subgroups: list[str]
    comparisons: list[str]
    sizes: Integers  # treated, then control
    events: Floats | None  # likewise
    effects: Floats  # estimate, lower and upper limit
    shrunken: Floats

    def counts_in_words(self) -> np.ndarray:
        """Such as "12/80 v 20/79"."""
        words = [f"{size:,}" for size in self.sizes.ravel()]
        if self.events is not None:
            words = [f"{k:,.0f}/{n}" for k, n in zip(self.events.ravel(), words, strict=True)]
        pairs = map(" v ".join, zip(words[::2], words[1::2], strict=True))
        return np.reshape([*pairs], self.shrunken.shape)

    def table(self) -> dict[str, Any]:
        """One comparison after another, without the whole trial."""
        counts = np.full(self.sizes.shape, np.nan) if self.events is None else self.events
        sizes, events, effects, shrunken = (
            each[1:].T.reshape(-1, (len(self.subgroups) - 1) * len(self.comparisons))
            for each in (self.sizes, counts, self.effects, self.shrunken)
        )
        return {
            "covariate": self.covariates[1:] * len(self.comparisons),
            "subgroup": self.subgroups[1:] * len(self.comparisons),
            "n_patients": sizes.sum(axis=0),
            **dict(zip(("effect", "lower", "upper"), effects, strict=True)),
            "shrunken": shrunken[0],
            "n_treated": sizes[0],
            "n_control": sizes[1],
            "events_treated": events[0],
            "events_control": events[1],
            "comparison": [name for name in self.comparisons for _ in self.subgroups[1:]],
        }


def grow_forest(
    groups: dict[str, Groups], comparisons: list[Comparison], events: Floats | None, level: float
) -> Forest:
    """``events`` has a number for each patient of the whole trial."""
    members: list[Mask] = [row for each in groups.values() for row in each.members]
    members.insert(0, np.ones_like(members[0]))
    owners = np.repeat(np.arange(len(groups)), [len(each.labels) for each in groups.values()])
    effects = [[each.effect(row) for row in members] for each in comparisons]
    limits = [[effect.limits(normal_point(level)) for effect in row] for row in effects]
    shares = np.mean(members[1:], axis=1)
    shrunken = [[row[0].estimate, *shrink(row[0], row[1:], owners, shares)] for row in effects]

    def by_arm(values: np.ndarray) -> np.ndarray:
        """With doses, the lowest is the control."""
        arms = [
            [each.patients[(each.trial.treatment.codes > 0) == side] for side in (True, False)]
            for each in comparisons
        ]
        return np.array(
            [[[values[arm] @ row[arm] for arm in pair] for pair in arms] for row in members]
        )

    scale = comparisons[0].scale
    return Forest(
        covariates=["", *(name for name, each in groups.items() for _ in each.labels)],
        subgroups=["All patients", *(str(label) for g in groups.values() for label in g.labels)],
        comparisons=[each.name for each in comparisons],
        sizes=by_arm(np.ones(len(members[0]), int)),
        events=None if events is None else by_arm(events),
        effects=shown(np.swapaxes(limits, 0, 1), scale),
        shrunken=shown(np.transpose(shrunken), scale),
    )


def shrink(overall: Effect, effects: list[Effect], owners: Integers, shares: Floats) -> Floats:
    """Posterior means, if each covariate's true effects scatter normally about the overall one.

    How widely is judged from that covariate's subgroups, under a prior that is learnt from all the
    covariates. So one true modifier among many idle covariates keeps most of its differences.
    """
    # The width of the interval, unlike the error, is not 0 in a subgroup without events.
    unit, *errors = (np.ptp(each.limits(1)[1:]) / 2 for each in (overall, *effects))
    estimates, shrunken = (
        np.array([each.estimate for each in effects]),
        np.full(len(owners), np.nan),
    )
    known = np.isfinite(errors)
    known &= np.bincount(owners, shares * ~known)[owners] <= _MOST_UNKNOWN
    if unit == np.inf or not known.any():
        return shrunken
    excess, owners = (estimates[known] - overall.estimate) / unit, owners[known]
    owners = np.unique(owners, return_inverse=True)[1]
    precisions = 1 / (_SPREADS[:, None] ** 2 + (np.array(errors)[known] / unit) ** 2)

    def totals(values: Floats) -> Floats:
        return np.array([np.bincount(owners, row) for row in values])

    # (n_spreads, n_covariates): the likelihood of the differences among a covariate's subgroups.
    mass, pull = totals(precisions), totals(precisions * excess)
    logs = totals(np.log(precisions) - precisions * excess**2) + pull**2 / mass - np.log(mass)
    likelihoods, prior = np.exp((logs - logs.max(axis=0)) / 2), _PRIOR
    for _ in range(50):
        posterior = prior[:, None] * likelihoods / (prior @ likelihoods)
        prior = (posterior.sum(axis=1) + _PRIOR) / (posterior.shape[1] + 1)
    kept = _SPREADS**2 @ (posterior[:, owners] * precisions)
    shrunken[known] = overall.estimate + unit * kept * excess
    return shrunken
