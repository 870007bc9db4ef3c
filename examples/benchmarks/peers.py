"""Size and power of other ways to test one covariate, on the same simulated trials.

Needs statsmodels. causalml and R's strucchange and coin are skipped if they are absent.
"""

from collections.abc import Callable, Iterable, Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _baselines import modified_outcome, run_r
from _study import Study, assign, error, rejections
from scipy.interpolate import BSpline

from skcumtest import CombinedInteractionTest

N_TRIALS, N_PATIENTS = 1000, 300
HAS_CAUSALML = find_spec("causalml") is not None
# The outcome given x, the arm and normal noise. The first five have no interaction.
CASES = {
    "size: noise": lambda x, t, e: t + e,
    "size: prognostic": lambda x, t, e: 5 * x + t + e,
    "size: prognostic step": lambda x, t, e: 4 * (x > 0.9) + t + e,
    "size: sd 0.2 + 2x²": lambda x, t, e: t + (0.2 + 2 * x**2) * e,
    "size: skewed": lambda x, t, e: np.exp(3 * x**2 + 0.7 * e) + t,
    "power: line": lambda x, t, e: x + t * x + e,
    "power: step at the median": lambda x, t, e: x + 0.6 * t * (x > 0.5) + e,
    "power: lowest eighth": lambda x, t, e: x + 1.1 * t * (x < 1 / 8) + e,
    "power: middle half": lambda x, t, e: x + 0.75 * t * (abs(x - 0.5) < 1 / 4) + e,
    "power: middle eighth": lambda x, t, e: x + 1.4 * t * (abs(x - 0.5) < 1 / 16) + e,
    "power: U": lambda x, t, e: x + 5 * t * (x - 0.5) ** 2 + e,
}
NULLS = [case for case in CASES if case.startswith("size")]
SHAPES = [case for case in CASES if case.startswith("power")]
R_TESTS = {
    "strucchange supLM": (
        "strucchange",
        "sctest(gefp(Y ~ 1, fit = lm, order.by = x), functional = test)$p.value",
        "test <- supLM(0.1)",
    ),
    "strucchange range": (
        "strucchange",
        "sctest(gefp(Y ~ 1, fit = lm, order.by = x), functional = rangeBB)$p.value",
        "",
    ),
    # Cuts at every 5% of the patients, since its time grows fast with their number.
    "coin maxstat": (
        "coin",
        "pvalue(maxstat_test(Y ~ ceiling(20 * rank(x) / length(x)), distribution = "
        "approximate(399)))",
        "",
    ),
}


def simulate(rng: np.random.Generator, case: str) -> np.ndarray:
    x, t = rng.random(N_PATIENTS), assign(rng, N_PATIENTS)
    return np.array([x, CASES[case](x, t, rng.standard_normal(N_PATIENTS)), t])


def interaction_p(basis: np.ndarray, y: np.ndarray, t: np.ndarray, cov_type: str) -> float:
    design = np.column_stack([np.ones(len(y)), t, basis, t[:, None] * basis])
    model = sm.OLS(y, design).fit(cov_type=cov_type)
    return float(model.f_test(np.eye(design.shape[1])[-basis.shape[1] :]).pvalue)


def python_tests(rng: np.random.Generator, case: str) -> dict[str, float]:
    x, y, t = simulate(rng, case)
    knots = np.r_[[x.min()] * 4, np.quantile(x, [1 / 3, 2 / 3]), [x.max()] * 4]
    spline = BSpline.design_matrix(x, knots, 3).toarray()[:, 1:]
    ours = {"ours": {}, "ours, extended and adjusted": {"tests": "extended", "adjust": "linear"}}
    pvalues = {
        name: CombinedInteractionTest(n_permutations=999, random_state=rng, **params)
        .fit(x[:, None], y, t)
        .pvalues_[0]
        for name, params in ours.items()
    }
    pvalues["linear, HC3"] = interaction_p(x[:, None], y, t, "HC3")
    pvalues["spline F"] = interaction_p(spline, y, t, "nonrobust")
    pvalues["median split, HC3"] = interaction_p(1.0 * (x > np.median(x))[:, None], y, t, "HC3")
    if HAS_CAUSALML:
        from causalml.feature_selection.filters import FilterSelect

        table = pd.DataFrame({"x": x, "y": y, "t": t})
        for order in 1, 3:
            pvalues[f"causalml F{order}"] = float(
                FilterSelect().filter_F(table, "t", ["x"], "y", order)["p_value"].iloc[0]
            )
    return pvalues


def heading(case: str) -> str:
    words = case.split(": ")[1].replace("sd", "standard deviation")
    return words[0].upper() + words[1:]


def main() -> None:
    study = Study(__doc__)
    if not HAS_CAUSALML:
        print("Skipping causalml, which is not installed.")
    # Both calls get the same seeds for a case, and so the same trials.
    pvalues = pd.DataFrame(
        [row for case in CASES for row in study.repeat(python_tests, N_TRIALS, case)]
    )
    trials = np.concatenate([study.repeat(simulate, N_TRIALS, case) for case in CASES])
    table = np.array([np.r_[x, modified_outcome(y, t.astype(int))] for x, y, t in trials])
    for name, (package, call, setup) in R_TESTS.items():
        script = (
            f"{setup}\ncat(apply(d, 1, function(row) "
            f"{{ x <- head(row, {N_PATIENTS}); Y <- tail(row, {N_PATIENTS}); {call} }}))"
        )
        if (found := run_r(package, script, table)) is not None:
            pvalues[name] = found
    by_case = dict(zip(CASES, np.split(pvalues.to_numpy(), len(CASES)), strict=True))

    def rows(cases: Iterable[str], show: Callable[[np.ndarray], str]) -> Iterator[list[str]]:
        for k, method in enumerate(pvalues.columns):
            yield [method, *(show(by_case[case][:, k]) for case in cases)]

    trials_each = f"at 0.05, in {N_TRIALS:,} trials of {N_PATIENTS} patients"
    study.table(
        "peers_size",
        ["False positives of", *map(heading, NULLS)],
        rows(NULLS, rejections),
        f"Rejections {trials_each}. The standard error is {error(0.05, N_TRIALS):.3f}, and bold "
        "is over by three times that.",
    )
    study.table(
        "peers_power",
        ["Power of", *map(heading, SHAPES)],
        rows(SHAPES, lambda each: f"{np.mean(each <= 0.05):.2f}"),
        f"Rejections {trials_each}. The standard error is at most {error(0.5, N_TRIALS):.3f}.",
    )


if __name__ == "__main__":
    main()
