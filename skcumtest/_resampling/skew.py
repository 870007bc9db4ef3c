"""The variance that random signs miss where a skewed outcome's large values are by chance absent.

The correction is ours. The search of large designs measures its level.
"""

import numpy as np

from skcumtest._arrays import Floats, Integers
from skcumtest._statistics.bins import CUBES, SQUARES, TOTAL

_ROUNDING = 1e-8  # of a sum of squares, in units in which a patient adds about 1


def widening_for_skew(sizes: Integers, is_unordered: bool, moments: Floats) -> Floats:
    """(n_contrasts, n_points): how many times wider each point's draws would be under the null.

    Patients who by chance lack a skewed outcome's large values have both an unusual total and too
    small a variance. The variance falls with the total by the third moment over the second, so that
    much is put back. For a count of rare events, this gives the variance of the score test.
    """
    sums = np.moveaxis(moments[..., [TOTAL, SQUARES, CUBES]], -1, 0)
    inside = sums if is_unordered else np.cumsum(sums[..., :-1], axis=-1)
    outside = sums.sum(axis=-1, keepdims=True) - inside
    shares = (sizes if is_unordered else np.cumsum(sizes[:-1])) / sizes.sum()
    powers = np.arange(1, 4)[:, None, None]
    total, squares, cubes = (1 - shares) ** powers * inside + (-shares) ** powers * outside
    lost = np.divide(-total * cubes, squares**2, np.zeros_like(total), where=squares > _ROUNDING)
    return np.sqrt(1 + lost.clip(min=0)).astype(np.float32)
