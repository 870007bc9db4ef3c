"""Pictures of a fitted test or subgroup. Drawing needs the ``plot`` extra."""

from skcumtest.plot._effect import TreatmentEffectDisplay
from skcumtest.plot._forest import SubgroupForestDisplay
from skcumtest.plot._pair import PairEffectDisplay
from skcumtest.plot._process import CumulativeProcessDisplay
from skcumtest.plot._ranking import CovariateRankingDisplay

__all__ = [
    "CovariateRankingDisplay",
    "CumulativeProcessDisplay",
    "PairEffectDisplay",
    "SubgroupForestDisplay",
    "TreatmentEffectDisplay",
]
