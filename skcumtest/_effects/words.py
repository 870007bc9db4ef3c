"""An effect in words."""

import numpy as np

from skcumtest._arrays import Floats


def in_words(interval: Floats) -> str:
    """Such as "0.62 (0.48 to 0.81)", with as many decimals as its width deserves."""
    if not np.isfinite(interval).all():
        return "not estimable"
    estimate, lower, upper = interval
    finest = min(upper - lower, abs(estimate) if 0 < lower < upper / 10 else np.inf)
    decimals = max(0, int(np.ceil(0.7 - np.log10(finest / 3)))) if finest else 3
    form = f"z,.{decimals}f" if decimals < 8 and np.abs(interval).max() < 1e9 else ".3g"
    return f"{estimate:{form}} ({lower:{form}} to {upper:{form}})"


def needed_in_words(numbers: Floats | None) -> str:
    """Such as "NNT 12 (8 to 25)", rounded up as is usual; or nothing."""
    if numbers is None or np.isnan(numbers).any():
        return ""
    estimate, lower, upper = np.ceil(np.round(numbers, 6))
    return f"NNT {estimate:,.0f} ({lower:,.0f} to {upper:,.0f})"
