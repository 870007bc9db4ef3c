"""A fitted test together with its trial, read again for a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skcumtest._arrays import Integers
from skcumtest._effects import Comparison, compare, read_adjustment
from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._estimators.parameters import draw_seed, require
from skcumtest._resampling.groups import residuals_and_grouping
from skcumtest._residuals import on_scale, scale_for
from skcumtest._scales import Scale
from skcumtest._subgroups.paths import Paths, draw_paths
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.treatment import Treatment


def fitted_test(estimator: Any) -> BaseInteractionTest:
    check_is_fitted(estimator)
    test = getattr(estimator, "test_", estimator)
    require(
        isinstance(test, BaseInteractionTest), "estimator", "a fitted test or selector", estimator
    )
    return test


def arms_behind(test: BaseInteractionTest, place: int, treatment: Treatment) -> list[Any]:
    """Of three or more unordered arms, the labels of the two behind a result; otherwise none."""
    if test._pairs is None:
        return []
    return [treatment.labels[code] for code in test._pairs[place]]


@dataclass(frozen=True)
class Fitted:
    test: BaseInteractionTest
    trial: Trial
    scale: Scale

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any, design: DesignArguments, of: str) -> "Fitted":
        """``of`` is what the test must be of: "covariate" or "pair"."""
        test = fitted_test(estimator)
        if test._subject == "pair" != of:
            raise ValueError("This display is for one covariate. For pairs, use PairEffectDisplay.")
        require(test._subject == of, "estimator", "a fitted PairInteractionTest", estimator)
        test._check_columns(X)
        trial = test._read(X, y, design)
        if test._design != trial.design_summary:
            raise ValueError(
                f"The test was fitted to {test._design}, but the plot was given "
                f"{trial.design_summary}. Pass the arguments that fit had."
            )
        return cls(test, trial, scale_for(trial, test.effect_scale_, test.horizon))

    def index(self, covariate: Any, ordered: bool = False) -> int:
        """With no ``covariate``, that of the best, or of the best that is ``ordered``."""
        test = self.test
        covariates = self.trial.covariates
        if covariate is None:
            usable = test._ranking[~(ordered & test._unordered[test._ranking])]
            covariate = int((usable if len(usable) else test._ranking)[0])
        index = covariates.index(covariate)
        values = covariates.column(index).values
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(
                f"{covariates.name(index)!r} has no two values to plot. Name another covariate."
            )
        return index

    def pair(self, pair: Any) -> tuple[list[int], int]:
        """The indices of its members, and its place among the test's results."""
        sources = self.test._sources()
        covariates = self.trial.covariates
        pair = sources[self.test._ranking[0]].tolist() if pair is None else pair
        require(np.shape(pair) == (2,), "pair", "None or two columns", pair)
        members = [covariates.index(each, "pair") for each in pair]
        sought: Integers = np.sort(covariates.positions[members])
        matches = np.flatnonzero((np.sort(sources) == sought).all(axis=1))
        require(len(matches), "pair", "one of those that were tested", pair)
        return members, int(matches[0])

    def comparisons(self, adjust_for: Any, control: Any, arm: Any) -> list[Comparison]:
        adjustment = read_adjustment(adjust_for, self.trial, self.scale)
        return compare(self.trial, adjustment, control, arm)

    def comparison(self, place: int, control: Any, adjust_for: Any = None) -> Comparison:
        """Of several arms, the two behind the test's result at ``place``."""
        arm = None
        if arms := arms_behind(self.test, place, self.trial.treatment):
            self.trial.treatment.code(control, "control")
            control, arm = arms[::-1] if control == arms[1] else arms
        return self.comparisons(adjust_for, control, arm)[0]

    def paths(self, index: int, kind: str, control: Any) -> tuple[Paths, Comparison]:
        """Under the test's own null, scale and adjustment."""
        test = self.test
        trial = on_scale(self.trial, self.scale)
        null = test.null.replace("asymptotic", "order")
        seed = draw_seed(test.random_state)
        residuals, grouping = residuals_and_grouping(
            trial, null, self.scale, test.adjust, seed, test.max_cuts_
        )
        place = trial.covariates.positions[index]
        comparison = self.comparison(place, control)
        arms = () if test._pairs is None else tuple(test._pairs[place].tolist())
        contrast = residuals.design.pairs.index(arms) if arms else 0
        is_turned = comparison.treatment.labels[0] != trial.treatment.labels[(*arms, 0)[0]]
        sign = -1 if is_turned else 1
        paths = draw_paths(trial, index, residuals, null, contrast, sign, kind, seed, grouping)
        return paths, comparison
