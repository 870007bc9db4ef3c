"""A test's result together with its trial, which is read again for a picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from skcumtest._effects import Comparison, compare, read_adjustment
from skcumtest._reading import read_trial
from skcumtest._results import result_of
from skcumtest._scales.estimand import Estimand
from skcumtest._testing import InteractionResult
from skcumtest._trial import DesignArguments, Trial
from skcumtest._trial.frames import as_table
from skcumtest._validation import require
from skcumtest.plot._display import confounding_note


def tested_by(estimator: Any) -> InteractionResult:
    """Of a test, or of whatever keeps one as ``test_``."""
    check_is_fitted(estimator)
    test = getattr(estimator, "test_", estimator)
    return result_of(test, InteractionResult, "a fitted test or selector")


@dataclass(frozen=True)
class TrialWithTest:
    trial: Trial
    test: InteractionResult
    estimand: Estimand  # the test's, with the control that the picture is to have

    @classmethod
    def read(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        design: DesignArguments,
        control: Any,
        of: str,
        population: str | None = None,
    ) -> "TrialWithTest":
        """``of`` is what the test must be of: "covariate" or "pair".

        With no ``control`` or ``population``, it is that of the estimator.
        """
        test = tested_by(estimator)
        if test.subject == "set":
            raise ValueError(
                "This display cannot show a set. Fit a test of its members, and plot one."
            )
        if test.subject == "pair" != of:
            raise ValueError("This display is for one covariate. For pairs, use PairEffectDisplay.")
        require(test.subject == of, "estimator", "a fitted PairInteractionTest", estimator)
        validate_data(estimator, as_table(X), skip_check_array=True, reset=False)
        method = test.method
        trial = read_trial(X, y, design, method.treatment_column, method.categorical_features)
        if method.design != trial.design_summary:
            raise ValueError(
                f"The test was fitted to {method.design}, but the plot was given "
                f"{trial.design_summary}. Pass the arguments that fit had."
            )
        own = test.estimand
        if control is None and own.control in trial.treatment.labels:
            control = own.control
        population = own.population if population is None else population
        return cls(
            trial, test, Estimand.of(trial, own.effect_scale, own.horizon, control, population)
        )

    @property
    def footnote(self) -> str | None:
        overlap = self.trial.assignment.overlap
        return overlap and confounding_note(overlap.describe(self.estimand.population))

    def index(self, covariate: Any, ordered: bool = False) -> int:
        """With no ``covariate``, that of the best, or of the best that is ``ordered``."""
        ranking = self.test.ranking
        covariates = self.trial.covariates
        if covariate is None:
            usable = ranking[~(ordered & self.test.unordered[ranking])]
            covariate = int((usable if len(usable) else ranking)[0])
        index = covariates.index(covariate)
        values = covariates.column(index).values
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(
                f"{covariates.name(index)!r} has no two values to plot. Name another covariate."
            )
        return index

    def pair(self, pair: Any) -> tuple[list[int], int]:
        """The indices of its members, and its place among the test's results."""
        sources = self.test.sources
        covariates = self.trial.covariates
        pair = sources[self.test.ranking[0]].tolist() if pair is None else pair
        require(np.shape(pair) == (2,), "pair", "None or two columns", pair)
        members = [covariates.index(each, "pair") for each in pair]
        sought = np.sort(covariates.positions[members])
        matches = np.flatnonzero((np.sort(sources) == sought).all(axis=1))
        require(len(matches), "pair", "one of those that were tested", pair)
        return members, int(matches[0])

    def comparisons(self, estimand: Estimand, adjust_for: Any) -> list[Comparison]:
        adjustment = read_adjustment(adjust_for, self.trial, estimand)
        return compare(self.trial, estimand, adjustment)
