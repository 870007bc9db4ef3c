"""The tests that use one statistic."""

from typing import Any, ClassVar

from skcumtest._estimators.base import BaseInteractionTest
from skcumtest._statistics import catalogue
from skcumtest._statistics.catalogue import Statistic, UserFunction
from skcumtest._validation import require


class _BuiltInTest(BaseInteractionTest):
    _statistic: ClassVar[Statistic]

    def _statistics(self) -> tuple[Statistic, ...]:
        return (self._statistic,)


class MaxBridgeTest(_BuiltInTest):
    """The paper's MaxB: the path's greatest distance from 0.

    Best for a threshold near the median. Its asymptotic distribution is Kolmogorov's.

    {shared}
    """

    _statistic = catalogue.MAX_BRIDGE


class NormalizedMaxBridgeTest(_BuiltInTest):
    """The paper's MaxB_N: the path's greatest distance from 0, in standard deviations.

    Best for a threshold near either end of the covariate's range.

    {shared}
    """

    _statistic = catalogue.NORMALIZED_MAX_BRIDGE


class MaxExcursionTest(_BuiltInTest):
    """The paper's MaxBE: the range of the path.

    Best for an effect inside an interval. Its asymptotic distribution is Kuiper's.

    {shared}
    """

    _statistic = catalogue.MAX_EXCURSION


class NormalizedMaxExcursionTest(_BuiltInTest):
    """The paper's MaxBE_N: the greatest standardised climb from the path's lowest point.

    The path is closed into a ring. Falls from its highest point count as well, so that the score
    does not depend on which arm is called treated.

    {shared}
    """

    _statistic = catalogue.NORMALIZED_MAX_EXCURSION


class AreaBridgeTest(_BuiltInTest):
    """The paper's AreaB: the area between the path and 0.

    Best for an effect that rises or falls steadily.

    {shared}
    """

    _statistic = catalogue.AREA


class SquaredAreaBridgeTest(_BuiltInTest):
    """The paper's SAreaB: the area under the square of the path.

    Best for an effect that rises or falls steadily. The asymptotic distribution of the score over
    the number of patients is Cramér and von Mises's.

    {shared}
    """

    _statistic = catalogue.SQUARED_AREA


class MultiscaleScanTest(_BuiltInTest):
    """The interval of the covariate in which the effect differs most.

    Intervals start and end at every 5% of the patients. One that holds a share ``d`` scores its
    standardised sum, minus ``sqrt(2 log(e / (d (1 - d))))`` shifted to be 0 at one half, so that
    the many short intervals do not dominate. Best for narrow intervals. It is not in the
    paper; the study of power supports it.

    {shared}
    """

    _statistic = catalogue.SCAN


class QuadraticTrendTest(_BuiltInTest):
    """A linear plus a quadratic trend of the effect in the covariate's ranks.

    Best for smooth effects, U-shaped ones included. Its asymptotic distribution is chi-squared. It
    is not in the paper; the study of power supports it.

    {shared}
    """

    _statistic = catalogue.TREND


class MaxBrownianMotionTest(_BuiltInTest):
    """The paper's baseline Max: the greatest running sum of outcome times contrast.

    Nothing is centred, so the score depends on the outcome's origin and on the covariate's
    direction, and with ``null="asymptotic"`` a constant effect counts as a finding. The default
    null keeps that effect in its draws, which leaves the test almost no power. For the difference
    scale only.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    {references}

    Examples
    --------
    >>> from skcumtest import MaxBrownianMotionTest
    >>> from skcumtest.datasets import make_trial
    >>> trial = make_trial("PC-Th1", n_decoys=2, random_state=0)
    >>> test = MaxBrownianMotionTest(null="asymptotic")  # The average effect flags decoys too.
    >>> test.fit(trial.data, trial.target, trial.treatment).adjusted_pvalues_ < 0.05
    array([ True,  True,  True])
    """

    _statistic = catalogue.MOTION


class ModifiedOutcomeLinearTest(_BuiltInTest):
    """The paper's baseline MoLin: abs t of the slope of outcome times contrast on x.

    For one covariate this is also outcome-weighted learning. For the difference scale only.

    {shared}
    """

    _statistic = catalogue.SLOPE


class LinearInteractionTest(_BuiltInTest):
    """The usual baseline: abs t of the interaction in the regression ``y ~ treatment * x``.

    With ``null="asymptotic"`` it is the textbook t-test. For the difference scale only.

    {shared}
    """

    _statistic = catalogue.INTERACTION


class CumulativeProcessTest(BaseInteractionTest):
    """A test with your own statistic of the path.

    Parameters
    ----------
    statistic : callable
        ``statistic(paths, positions)`` takes paths of shape (n_draws, n_cuts) and the share of
        patients up to each cut, of shape (n_cuts,). It returns one finite number for each path,
        larger being more extreme. Values within 2 parts in 100,000 count as equal.
    {parameters}

    Attributes
    ----------
    {attributes}

    {references}

    Examples
    --------
    >>> import numpy as np
    >>> from skcumtest import CumulativeProcessTest
    >>> from skcumtest.datasets import make_trial
    >>> def at_median(paths, positions):
    ...     return np.abs(paths[:, np.argmin(np.abs(positions - 0.5))])
    >>> trial = make_trial("PC-Th1", n_decoys=2, random_state=0)
    >>> test = CumulativeProcessTest(at_median, random_state=0)
    >>> test.fit(trial.data, trial.target, trial.treatment).adjusted_pvalues_ < 0.05
    array([ True, False, False])
    """

    def __init__(
        self,
        statistic: UserFunction,
        *,
        n_permutations: int | str = "auto",
        null: str = "treatment",
        correction: str = "holm",
        adjust: Any = "auto",
        effect_scale: str = "auto",
        horizon: float | None = None,
        given: Any = None,
        global_statistic: str = "max",
        prior: Any = None,
        categorical_features: Any = "from_dtype",
        treatment_column: str | int | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        max_cuts: int | str | None = "auto",
        covariates: Any = None,
    ) -> None:
        super().__init__(
            n_permutations=n_permutations,
            null=null,
            correction=correction,
            adjust=adjust,
            effect_scale=effect_scale,
            horizon=horizon,
            given=given,
            global_statistic=global_statistic,
            prior=prior,
            categorical_features=categorical_features,
            treatment_column=treatment_column,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            max_cuts=max_cuts,
            covariates=covariates,
        )
        self.statistic = statistic

    def _statistics(self) -> tuple[Statistic, ...]:
        rule = "a function of (paths, positions)"
        require(callable(self.statistic), "statistic", rule, self.statistic)
        return (Statistic("Custom", normal_tail=False, function=self.statistic),)
