"""The power of a future trial to find what changes the effect."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy.stats import binomtest
from sklearn.base import clone

from skcumtest._arrays import Floats, Integers, Mask
from skcumtest._estimators.base import BaseInteractionTest, check_test, spec_of
from skcumtest._estimators.combined import CombinedInteractionTest
from skcumtest._estimators.parameters import require_workers
from skcumtest._planning.clustering import intracluster_correlation, latent_correlation
from skcumtest._planning.pilot import read_pilot
from skcumtest._planning.simulation import Simulation, choose_law, count_findings
from skcumtest._planning.sizes import size_at, size_needed
from skcumtest._planning.supposed import find_modifiers, read_effects, require_on_scale
from skcumtest._resampling.corrections import multiplicity
from skcumtest._resampling.stages import draws_needed
from skcumtest._scales import choose_scale
from skcumtest._testing import InteractionSpec
from skcumtest._trial import Trial
from skcumtest._trial.covariates import named_columns
from skcumtest._trial.frames import frame_library, make_frame
from skcumtest._validation import draw_seed, is_integer, require, require_flag, require_share
from skcumtest._warnings import warn

_SMALLEST_TRIAL = 4


def power_curve(
    X: Any,
    y: Any,
    effect: Any,
    n_patients: Any,
    *,
    test: BaseInteractionTest | None = None,
    alpha: float = 0.05,
    target_power: float = 0.8,
    allocation: float = 0.5,
    modifiers: Any = None,
    strata: Any = None,
    clusters: Any = None,
    cluster_randomized: bool = True,
    icc: float | None = None,
    n_trials: int = 300,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Any:
    """Simulate two-armed trials like a pilot, and count how often the test finds the modifier.

    Power is the probability that a covariate on which the effect depends is significant after the
    test's correction. With a constant effect it is the probability of any rejection.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
        The covariates of a pilot or a registry: all those that the trial will test.
    y : array-like of shape (n_samples,)
        Their outcomes without the treatment: numbers, a binary variable, or what `survival_outcome`
        returns. Of an earlier trial, pass the control arm.
    effect : callable, float or array-like of shape (n_samples,)
        The assumed treatment effect: a function of X, or a value for each row. It is on the
        test's scale, so a hazard, odds or risk ratio is the ratio itself, with 1 for no effect.
    n_patients : int or array-like of int
        The sample sizes to try, in both arms together.
    test : interaction test or None, default=None
        The test that will be run, with its scale, horizon, adjustment and correction. None is that
        of `TrialAnalysis`: ``CombinedInteractionTest(adjust="smooth")``.
    alpha : float, default=0.05
        The level of significance.
    target_power : float, default=0.8
        The power for which ``n_needed`` is given.
    allocation : float, default=0.5
        The share of patients who get the treatment.
    modifiers : array-like or None, default=None
        Names, indices or a mask of the columns that count as found. None is those that change a
        function's result, or those from which trees best predict the rows' values.
    strata : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
        The groups within which patients will be randomised.
    clusters : array-like of shape (n_samples,) or (n_samples, n_factors), default=None
        The pilot's groups of related rows. A simulated trial is made of such clusters.
    cluster_randomized : bool, default=True
        Whether each cluster gets one arm. False randomises within clusters.
    icc : float or None, default=None
        The residual intracluster correlation, given the covariates. None is the pilot's.
    n_trials : int, default=300
        The trials to simulate at each size. The default estimates a power of 0.8 to within 0.045.
    random_state : int, Generator, RandomState or None, default=None
        An integer gives the same results for any ``n_jobs``.
    n_jobs : int or None, default=None
        The number of processes, or of workers of the backend set by `joblib.parallel_config`.
    verbose : int, default=0
        1 shows a progress bar.

    Returns
    -------
    table : data frame
        polars if X was, else pandas, with a row for each size:

        - ``n_patients`` and ``power``.
        - ``lower`` and ``upper``: 95% Monte-Carlo limits. They allow for the number of simulated
          trials, and not for the pilot's own error.
        - ``target_power``, and the size that gives it: ``n_needed``, with Monte-Carlo limits
          ``n_needed_lower`` and ``n_needed_upper``. Each is NaN unless it lies between two sizes.
        - ``modifiers``: the columns that counted as found.
        - ``effect_scale``; and if y has two values, the ``event`` whose probability the effect
          changes.
        - ``icc``, if there are clusters.

    References
    ----------
    The limits are Wilson's (1927), doi:10.1080/01621459.1927.10502953. The simulated outcomes are
    ours, and rest on the manual's study of planning.

    Examples
    --------
    >>> import numpy as np
    >>> from skcumtest import power_curve
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.normal(size=(300, 3)), rng.normal(size=300)
    >>> table = power_curve(X, y, lambda X: X[:, 0] > 0, [40, 80], n_trials=40, random_state=0)
    >>> table[["n_patients", "modifiers"]]
       n_patients modifiers
    0          40        x0
    1          80        x0
    """
    sizes = _read_sizes(n_patients)
    test = _read_test(test)
    require_share("alpha", alpha)
    require_share("target_power", target_power)
    require_share("allocation", allocation)
    require_flag("cluster_randomized", cluster_randomized)
    require(is_integer(n_trials, 1), "n_trials", "a positive integer", n_trials)
    require_workers(n_jobs, verbose)
    pilot = read_pilot(X, y, strata, clusters, test.categorical_features)
    scale = choose_scale(pilot.outcome, test.effect_scale, test.horizon)
    effects = read_effects(effect, pilot)
    require_on_scale(effects, scale)
    spec = replace(spec_of(test, pilot, alpha), checks_data=False)
    counted = _read_modifiers(modifiers, effect, effects, pilot, spec)
    _require_attainable_power(spec, counted, len(spec.tested_in(pilot)))
    law = choose_law(pilot, effects[pilot.rows], scale)
    icc = _read_icc(icc, law.observed, pilot)
    simulation = Simulation(
        pilot=pilot,
        law=law,
        latent_correlation=latent_correlation(law, icc) if icc else 0,
        allocation=allocation,
        cluster_randomized=cluster_randomized or not pilot.assignment.is_clustered,
        scale=scale,
        spec=spec,
        modifiers=counted,
        seed=draw_seed(random_state),
    )

    counts = count_findings(simulation, sizes, n_trials, n_jobs, bool(verbose))
    power = counts / n_trials
    limits = [binomtest(count, n_trials).proportion_ci(method="wilson") for count in counts]
    lower, upper = np.array([(each.low, each.high) for each in limits]).T
    shared = {
        "target_power": target_power,
        "n_needed": size_needed(sizes, power, target_power, n_trials),
        "n_needed_lower": size_at(sizes, upper, target_power),
        "n_needed_upper": size_at(sizes, lower, target_power),
        "modifiers": ", ".join(map(pilot.covariates.name, np.flatnonzero(counted).tolist())),
        "effect_scale": scale.name,
    }
    if scale.event is not None:
        shared["event"] = scale.event
    if icc is not None:
        shared["icc"] = icc
    table = {"n_patients": sizes, "power": power, "lower": lower, "upper": upper}
    repeated = {name: [value] * len(sizes) for name, value in shared.items()}
    return make_frame(table | repeated, frame_library(X))


def _read_sizes(n_patients: Any) -> Integers:
    sizes = np.atleast_1d(np.array(n_patients, object)).tolist()
    is_size = [isinstance(n, Real) and float(n) >= _SMALLEST_TRIAL and n % 1 == 0 for n in sizes]
    rule = f"an integer of at least {_SMALLEST_TRIAL}, or a list of them"
    require(sizes and all(is_size), "n_patients", rule, n_patients)
    return np.unique(np.array(sizes, int))


def _read_test(test: Any) -> BaseInteractionTest:
    if test is None:
        test = CombinedInteractionTest(adjust="smooth")
    rule = "None or a skcumtest test, such as CombinedInteractionTest(adjust='smooth')"
    require(isinstance(test, BaseInteractionTest), "test", rule, test)
    if test.treatment_column is not None:
        raise ValueError(
            "A pilot has no treatment. Drop that column from X, and the test's treatment_column."
        )
    check_test(test)
    return clone(test).set_params(
        n_jobs=1, verbose=0, random_state=0
    )  # Each trial has its own seed.


def _read_modifiers(
    modifiers: Any, effect: Any, effects: Floats, pilot: Trial, spec: InteractionSpec
) -> Mask:
    if modifiers is not None:
        counted = named_columns(modifiers, pilot.covariates, "modifiers")
    else:
        counted = find_modifiers(effect, effects, pilot)
        if not counted.any() and not np.allclose(effects, effects[0], rtol=1e-9, atol=0):
            raise ValueError(
                "effect varies, but no columns of X were found to determine it. Name those that "
                "count as found in modifiers, or pass modifiers=[] for any finding."
            )
    # A given column is not tested. If the effect depends on no other, any finding is a false one.
    counted[list(spec.given)] = False
    is_tested = np.isin(np.arange(len(counted)), spec.tested_in(pilot).positions)
    if counted.any() and not (counted & is_tested).any():
        raise ValueError(
            "The effect depends only on columns that the test's covariates leave out. Name those "
            "that count as found in modifiers, or pass modifiers=[] for any finding."
        )
    return counted & is_tested


def _require_attainable_power(spec: InteractionSpec, counted: Mask, n_tested: int) -> None:
    """Some plans have no power at any size."""
    if spec.pairs is not None and counted.sum() == 1:
        raise ValueError(
            "A pair counts as found if the effect depends on both its columns, and it depends on "
            "only one. Plan for a test of single covariates."
        )
    if spec.n_draws is None or spec.null == "asymptotic" or spec.prior is not None or spec.given:
        return
    n_tested = n_tested if spec.sets is None else len(spec.sets.names)
    if spec.n_draws < (needed := draws_needed(multiplicity(spec.correction, n_tested), spec.alpha)):
        warn(
            f"With {spec.n_draws:,} draws, a lone finding cannot pass the correction, "
            f"whatever the size. Give the test n_permutations={needed:,} or more, or 'auto'."
        )


def _read_icc(icc: Any, residuals: Floats, pilot: Trial) -> float | None:
    holds = icc is None or (isinstance(icc, Real) and 0 <= float(icc) < 1)
    require(holds, "icc", "None, or a number in [0, 1)", icc)
    if pilot.assignment.is_clustered:
        return (
            intracluster_correlation(residuals, pilot.assignment.units)
            if icc is None
            else float(icc)
        )
    if icc is not None:
        raise ValueError("icc needs clusters of two or more rows. Pass those of the pilot.")
    return None
