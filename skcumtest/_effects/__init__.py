"""The only source of an effect: `Comparison.effect`, and contrasts of what it returns.

The target is the average treatment effect over the patients of a group, each counting once or by
their sampling weight. Adjusting for covariates changes the precision, and not the target. On
request, the target is instead the treatment's coefficient in a `ConditionalModel`.
"""

from skcumtest._effects.adjustment import Adjustment, read_adjustment
from skcumtest._effects.comparison import Comparison, compare, per_comparison
from skcumtest._effects.contrasts import contrast, interaction_pvalue, trend_pvalue
from skcumtest._effects.effect import CONFIDENCE_LEVEL, Effect, normal_point

__all__ = [
    "CONFIDENCE_LEVEL",
    "Adjustment",
    "Comparison",
    "Effect",
    "compare",
    "contrast",
    "interaction_pvalue",
    "normal_point",
    "per_comparison",
    "read_adjustment",
    "trend_pvalue",
]
