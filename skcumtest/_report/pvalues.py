"""P-values as text. One that no null draw reached is an upper bound."""

from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np

from skcumtest._resampling.corrections import adjust
from skcumtest._resampling.evidence import is_bound
from skcumtest._resampling.stages import plan_stages
from skcumtest._testing import InteractionResult

_GUARDS = {
    "arms": ", for an estimated propensity or a skewed outcome in unbalanced arms",
    "shift": ", for a heavy-tailed outcome or a rare covariate",
    "signs": ", for unbalanced arms or doses",
    "patients": ", for unbalanced arms inside clusters",
    "rows": ", for a sparse outcome or a rare covariate",
    "skew": ", for an outcome that is skewed in a rare level of a covariate",
    "model": ", for few events in one arm",
    "leverage": ", for few clusters or strata",
    "floor": ", for a covariate that is nearly constant in one arm",
}


def ranked_rows(test: InteractionResult, alpha: float, n_rows: int) -> list[dict[str, Any]]:
    """The top of the summary, with its p-values as text."""
    table = test.columns(significant=test.adjusted_pvalues <= alpha)
    table = {name: values[:n_rows] for name, values in table.items()}
    from_floor = _adjusted_bounds(test)[test.ranking[:n_rows]]
    del table["strength"], table["trend"]
    table["pvalue"] = map(as_text, table["pvalue"], table.pop("is_bound"))
    table["adjusted_pvalue"] = map(as_text, table["adjusted_pvalue"], from_floor)
    return _rows(table)


def driver_rows(steps: dict[str, Any]) -> list[dict[str, Any]]:
    at_floor = is_bound(steps["pvalue"], steps["n_permutations"])
    return _rows(
        {
            "driver": steps["covariate"],
            "pvalue": map(as_text, steps["pvalue"], at_floor),
            "adjusted_pvalue": map(as_text, steps["adjusted_pvalue"], at_floor),
            "alternatives": steps["alternatives"],
        }
    )


def _rows(table: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def count_significant(test: InteractionResult, alpha: float) -> str:
    """Of those that count in the correction."""
    return f"{(test.adjusted_pvalues <= alpha).sum():,} of {test.n_tested:,}"


def global_pvalue(test: InteractionResult) -> str:
    tested = test.n_draws > 0
    if test.method.null == "order" or tested.sum() < 2:
        # It is then a multiple of the smallest p-value.
        at_floor = is_bound(test.pvalues, test.n_draws).any()
    elif test.method.n_draws is None and test.method.correction != "westfall_young":
        first_stage, *_ = plan_stages(multiplicity=1, level=1, one_stage=False)
        at_floor = is_bound(test.global_pvalue, first_stage.n_draws)
    else:
        at_floor = is_bound(test.global_pvalue, test.n_draws.max())
    return as_text(test.global_pvalue, at_floor)


def guards(test: InteractionResult) -> str:
    if test.method.null == "order":
        return "none, with the paper's null"
    return "; ".join(name + _GUARDS.get(name, "") for name in test.guards) or "none needed"


def with_sign(text: str) -> str:
    """What `as_text` gives, to follow "p"."""
    return text if text.startswith("<") else f"= {text}"


def of_draws(pvalue: float, n_draws: int) -> str:
    return with_sign(as_text(pvalue, is_bound(pvalue, n_draws)))


def as_text(pvalue: float, at_floor: Any) -> str:
    if not at_floor or pvalue >= 1:
        return f"{pvalue:.3g}"
    return f"< {rounded_up(pvalue, 3)}"


def rounded_up(bound: float, digits: int = 2) -> str:
    # Twelve digits shed the float's own error, which would take 0.003 up to 0.00301.
    rounded = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(f"{bound:.12g}")
    return f"{rounded.normalize():f}"


def _adjusted_bounds(test: InteractionResult) -> Any:
    """Which adjusted p-values would be lower if those at the floor were."""
    if test.method.correction == "westfall_young":
        return is_bound(test.adjusted_pvalues, test.n_draws)
    tested = test.n_draws > 0
    lowered = np.where(is_bound(test.pvalues, test.n_draws), 0, test.pvalues)
    bounds = np.zeros(len(tested), dtype=bool)
    if tested.any():
        prior = None if test.prior is None else test.prior[tested]
        low, high = (
            adjust(each[tested], test.method.correction, prior) for each in (lowered, test.pvalues)
        )
        bounds[tested] = low < high * (1 - 1e-9)
    return bounds
