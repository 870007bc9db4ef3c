"""Pictures of a fitted test or subgroup. Drawing needs the ``plot`` extra."""

from skcumtest.plot._effect import TreatmentEffectDisplay
from skcumtest.plot._forest import SubgroupForestDisplay
from skcumtest.plot._pair import PairEffectDisplay
from skcumtest.plot._power import PowerCurveDisplay
from skcumtest.plot._process import CumulativeProcessDisplay
from skcumtest.plot._ranking import CovariateRankingDisplay
from skcumtest.plot._targeting import TargetingCurveDisplay

__all__ = [
    "CovariateRankingDisplay",
    "CumulativeProcessDisplay",
    "PairEffectDisplay",
    "PowerCurveDisplay",
    "SubgroupForestDisplay",
    "TargetingCurveDisplay",
    "TreatmentEffectDisplay",
]
