"""The public names. The package imports them only when one is first used."""

from skcumtest._estimators.analysis import TrialAnalysis
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.imputations import pool_imputations
from skcumtest._estimators.pairs import PairInteractionTest
from skcumtest._estimators.power import power_curve
from skcumtest._estimators.regressor import ModifiedOutcomeRegressor
from skcumtest._estimators.scoring import PolicyScorer, TargetingScorer
from skcumtest._estimators.selection import SelectInteractingCovariates
from skcumtest._estimators.sequential_folds import TargetingTest
from skcumtest._estimators.sets import CovariateSetTest
from skcumtest._estimators.single import (
    AreaBridgeTest,
    CumulativeProcessTest,
    LinearInteractionTest,
    MaxBridgeTest,
    MaxBrownianMotionTest,
    MaxExcursionTest,
    ModifiedOutcomeLinearTest,
    MultiscaleScanTest,
    NormalizedMaxBridgeTest,
    NormalizedMaxExcursionTest,
    QuadraticTrendTest,
    SquaredAreaBridgeTest,
)
from skcumtest._estimators.subgroup_effects import SubgroupEffects
from skcumtest._estimators.subgroups import SubgroupFinder
from skcumtest._estimators.treatment_effect import TreatmentEffectRegressor
from skcumtest._prediction.targeting import TargetingCurve, targeting_curve
from skcumtest._trial.outcome import survival_outcome
from skcumtest._trial.visits import visit_outcome
from skcumtest._warnings import SkcumtestWarning

__all__ = [
    "AreaBridgeTest",
    "CombinedInteractionTest",
    "CovariateSetTest",
    "CumulativeProcessTest",
    "LinearInteractionTest",
    "MaxBridgeTest",
    "MaxBrownianMotionTest",
    "MaxExcursionTest",
    "ModifiedOutcomeLinearTest",
    "ModifiedOutcomeRegressor",
    "MultiscaleScanTest",
    "NormalizedMaxBridgeTest",
    "NormalizedMaxExcursionTest",
    "PairInteractionTest",
    "PolicyScorer",
    "QuadraticTrendTest",
    "SelectInteractingCovariates",
    "SkcumtestWarning",
    "SquaredAreaBridgeTest",
    "SubgroupEffects",
    "SubgroupFinder",
    "TargetingCurve",
    "TargetingScorer",
    "TargetingTest",
    "TreatmentEffectRegressor",
    "TrialAnalysis",
    "pool_imputations",
    "power_curve",
    "survival_outcome",
    "targeting_curve",
    "visit_outcome",
]
