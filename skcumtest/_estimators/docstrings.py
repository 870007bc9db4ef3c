"""The part of its docstring that every test shares."""

import inspect

_PARAMETERS = """\
n_permutations : int or "auto", default="auto"
    The number of null draws. "auto" starts with 999 and makes more, in stages, for covariates
    whose p-value is small, until a strong signal can pass the correction at level 0.05. It
    then makes more where that decision, or the global p-value's, is in doubt.
null : {"treatment", "sign", "order", "asymptotic"}, default="treatment"
    How draws are made: by permuting the treatment, by flipping the signs of residuals, by permuting
    the modified outcome as the paper does, or not at all, using the asymptotic distribution. The
    last two give too many false positives on prognostic covariates.
correction : str, default="holm"
    For testing many covariates: "holm", "bonferroni", "fdr_bh", "fdr_by", "fixed_sequence" (in
    column order), "westfall_young" or "none".
adjust : {"auto", "linear", "smooth"}, regressor or None, default="auto"
    Removes the covariates' main effects from the outcome: by ridge regression, by that and linear
    splines where the data show curvature, or by a cross-fitted regressor, or for an event a
    classifier. "auto" is None for a difference, "linear" for a ratio, and "smooth" if
    ``covariates`` is set.
effect_scale : str, default="auto"
    The scale on which a constant effect means no interaction. "difference" and "ratio" are of
    means or risks; "odds" is an odds ratio, or with more than two values proportional odds; "rate"
    and "rate_difference" are of total count over total exposure; "hazard" is a hazard ratio; and
    "risk" is a difference in the cumulative incidence at ``horizon``. "auto" is "hazard" for a
    survival outcome without a horizon, "rate" with an exposure, and "difference" otherwise.
horizon : float or None, default=None
    For a survival outcome: compare the restricted mean survival time, or the risk, up to this time.
given : array-like or None, default=None
    Names, indices or a mask of columns. Each other covariate is then tested conditionally on these,
    whose own results are NaN.
global_statistic : {"max", "sum", "adaptive", "harmonic"}, default="max"
    What ``global_pvalue_`` rests on: the strongest covariate; all of them together, which finds
    many weak ones; the better of the two, corrected for that choice; or the harmonic mean of the
    p-values, which alone uses the weights of ``prior``.
prior : array-like, mapping, "outcome" or None, default=None
    Hypothesis weights, in proportion to which Holm, Bonferroni and the false-discovery corrections
    allocate the significance level. Prespecify a positive weight for each column, or for some by
    name with 1 for the rest. "outcome" divides half of the level equally, and half among the
    covariates that have main effects.
categorical_features : "from_dtype" or array-like, default="from_dtype"
    Names, indices or a mask of unordered categorical columns. Text columns, and those of an
    unordered categorical dtype, always count as such.
treatment_column : str, int or None, default=None
    The column of X that holds the treatment. It is not tested, and its results are NaN.
random_state : int, Generator, RandomState or None, default=None
    An integer gives the same results for any ``n_jobs``, backend, or order of rows and columns.
n_jobs : int or None, default=None
    The number of threads, or of workers of the backend set by `joblib.parallel_config`.
verbose : int, default=0
    1 shows a progress bar.
max_cuts : int, "auto", "fast" or None, default="auto"
    An integer reads the path at that many cuts at most, and draws one sign for each of 512 random
    groups of patients, which is far faster in a large trial. None reads every cut. "auto" is 160
    beyond 50,000 patients, or if ``given`` has many levels; otherwise None. "fast" is 160 beyond
    5,000 patients. It also groups the draws of as few as 20 clusters, and has more power than
    other grouped draws for a strongly prognostic covariate.
covariates : array-like or None, default=None
    Names, indices or a mask of the columns to test; None is all. The others serve only ``adjust``,
    do not count in the correction, and have NaN results. EconML calls the two kinds X and W."""

_ATTRIBUTES = """\
scores_ : ndarray of shape (n_features,)
    Larger is more extreme. With three or more arms, the largest over the pairs of arms.
strengths_ : ndarray of shape (n_features,)
    To rank by: -log10 of the p-value, extrapolated for covariates more extreme than every null
    draw.
pvalues_ : ndarray of shape (n_features,)
    For each covariate, of the null hypothesis that it does not modify the treatment effect.
adjusted_pvalues_ : ndarray of shape (n_features,)
    After ``correction``.
global_pvalue_ : float
    Of the null hypothesis of no interaction with any covariate.
n_permutations_ : ndarray of shape (n_features,)
    The draws behind each p-value; 0 where none were made.
guards_ : tuple of str
    Which of "shift", "signs", "patients", "rows", "arms", "skew", "model", "leverage" and "floor"
    the data called for. Each is an alternative computation of the p-value, and the largest is
    reported.
max_cuts_ : int or None
    The ``max_cuts`` that was used. It is None if the draws visited every patient, as they must for
    a baseline, pairs, sets with ``components``, or ``null="order"``; and, unless ``max_cuts`` is
    "fast", for under 512 clusters.
treatment_kind_ : {"binary", "dose", "multi_arm"}
    How the treatment was read.
prior_ : ndarray of shape (n_features,) or None
    The hypothesis weights, with mean 1 over those that count in the correction.
effect_scale_ : str
    The scale that was tested.
propensity_ : ndarray of shape (n_samples,)
    Only with ``propensity="estimate"``, like the next two: each row's, of the second arm.
trimmed_ : ndarray of shape (n_samples,)
    True for the rows that were trimmed, for an extreme estimated propensity.
population_ : str
    Whom the results describe, and how many were trimmed.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if all were strings."""


_REFERENCES = """\
References
----------
Goujaud, Tramel, Courtiol, Zaslavskiy and Wainrib (2017), "Robust Detection of Covariate-Treatment
Interactions in Clinical Trials", arXiv:1712.08211, gives the path and its statistics. The default
null, the guards, the adjustment, the ratio scales and ``given`` are ours, and rest on the manual's
studies of false positives and power. Its page "Methods" has the formulas."""

_SHARED = """\
Parameters
----------
{parameters}

Attributes
----------
{attributes}

{references}

Examples
--------
>>> from skcumtest import {name}
>>> from skcumtest.datasets import make_trial
>>> trial = make_trial("PC-Th1", n_decoys=2, random_state=0)
>>> test = {name}(random_state=0)
>>> test.fit(trial.data, trial.target, trial.treatment).adjusted_pvalues_ < 0.05
array([ True, False, False])"""


def fill(test: type) -> None:
    """Replace ``{parameters}``, ``{attributes}`` and ``{references}``; ``{shared}`` is all."""
    if test.__doc__ and test.__module__.startswith("skcumtest."):
        text = inspect.cleandoc(test.__doc__).replace("{shared}", _SHARED)
        text = text.replace("{parameters}", _PARAMETERS).replace("{attributes}", _ATTRIBUTES)
        text = text.replace("{references}", _REFERENCES)
        default = inspect.signature(test).parameters["adjust"].default
        text = text.replace(
            'regressor or None, default="auto"', f'regressor or None, default="{default}"'
        )
        for entries in {"pairs_", "sets_"} & test.__annotations__.keys():
            n_results = _ATTRIBUTES.count("(n_features,)") - 1  # The last is of X's names.
            text = text.replace("(n_features,)", f"(n_{entries[:-1]},)", n_results)
        test.__doc__ = text.replace("{name}", test.__name__)
