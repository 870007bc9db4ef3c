"""What weights from the outcome and the harmonic global test gain, lose and cost.

benchtm's scenarios are skipped without their two files, and grf's designs without R and grf.
"""

import re
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from _benchtm import Scenario, add_arguments, read_scenarios
from _r import has_grf, run_in_r
from _study import Study, assign, error

from skcumtest import CombinedInteractionTest
from skcumtest.datasets import make_trial

N_PATIENTS = 500
N_TRIALS = 100
OPTIONS = {"prior": "outcome", "global_statistic": "harmonic"}
Drawn = tuple[Any, np.ndarray, np.ndarray, np.ndarray]  # X, y, the treatment and the modifiers


@dataclass(frozen=True)
class Benchtm:
    scenario: Scenario
    has_main_effect: bool

    def draw(self, rng: np.random.Generator) -> Drawn:
        X, prognosis, effect = self.scenario.patients(rng, N_PATIENTS)
        is_modifier = X.columns.isin(re.findall(r"X\d+", self.scenario.pred))
        treatment = assign(rng, N_PATIENTS)
        if not self.has_main_effect:  # The modifiers are held fixed in the prognosis.
            fixed = X.assign(**X.loc[0, is_modifier])
            prognosis = self.scenario.prognosis(fixed) - effect / 2
        y = prognosis + treatment * effect + rng.normal(size=N_PATIENTS)
        return X, y, treatment, is_modifier


@dataclass(frozen=True)
class Paper:
    """One of the paper's models, among 29 decoys."""

    model: str
    trend: float
    size: float

    def draw(self, rng: np.random.Generator) -> Drawn:
        settings = {"n_samples": N_PATIENTS, "n_decoys": 29, "w1": self.trend, "w2": self.size}
        trial = make_trial(self.model, **settings, random_state=rng)
        return trial.data, trial.target, trial.treatment, np.arange(30) == 0


@cache
def grf_population(name: str) -> pd.DataFrame:
    return run_in_r(
        "set.seed(0)\n"
        f"made <- grf::generate_causal_data(50000, 30, sigma.tau = 0.2, dgp = '{name}')\n"
        "result <- with(made, data.frame(X, Y, W))"
    )


@dataclass(frozen=True)
class Grf:
    """Those of grf's designs that treat half of the patients."""

    name: str
    n_modifiers: int  # among the first columns

    def draw(self, rng: np.random.Generator) -> Drawn:
        table = grf_population(self.name).sample(N_PATIENTS, random_state=rng)
        return table.filter(like="X"), table["Y"], table["W"], np.arange(30) < self.n_modifiers


def one_trial(rng: np.random.Generator, design: Benchtm | Paper | Grf) -> list[bool]:
    *data, is_modifier = design.draw(rng)
    test = CombinedInteractionTest("extended", adjust="linear", random_state=rng.integers(2**31))
    found = []
    for options in {}, OPTIONS:
        test.set_params(**options).fit(*data)
        found.append([test.global_pvalue_, test.adjusted_pvalues_[is_modifier].min()])
    return [*np.less_equal(found, 0.05).T.ravel()]


def power(study: Study) -> Iterator[list[Any]]:
    scenarios = read_scenarios(study.options)
    shapes = {"L": 0.55, "PC-Th1": 0.33, "PC-Th2": 0.55, "PC-Int1": 0.38}
    groups = {
        "benchtm's four scenarios": [Benchtm(each, True) for each in scenarios],
        "The same, with no main effect of a modifier": [Benchtm(each, False) for each in scenarios],
        "Four of the paper's models": [Paper(name, 1, size) for name, size in shapes.items()],
        "The same, with no trend": [Paper(name, 0, size) for name, size in shapes.items()],
    }
    if not study.quick and has_grf():
        designs = Grf("ai1", 1), Grf("ai2", 2), Grf("aw2", 2), Grf("nw2", 2)
        groups |= {f"grf's `{each.name}`": [each] for each in designs}
    for name, designs in groups.items():
        trials = [study.repeat(one_trial, N_TRIALS, each) for each in designs]
        if trials:
            rates = np.vstack(trials).mean(axis=0)
            yield [name, N_TRIALS * len(trials), *(f"{each:.2f}" for each in rates)]


def times(study: Study) -> Iterator[list[str]]:
    sizes = [(100, 5), (500, 30), (500, 3000), (5000, 30), (300_000, 20)]
    for n, p in sizes[: 1 if study.quick else None]:
        seconds = np.zeros((2 if study.quick else 4 if n * p > 10**5 else 40, 2))
        for seed, row in enumerate(seconds):
            rng = np.random.default_rng(seed)
            X, treatment = rng.normal(size=(n, p)), assign(rng, n)
            y = X[:, :3].sum(axis=1) / 2 + 25 / n**0.5 * treatment * X[:, 0] + rng.normal(size=n)
            for k, options in enumerate(({}, OPTIONS)):
                start = time.process_time()
                with warnings.catch_warnings(action="ignore"):
                    CombinedInteractionTest(random_state=seed, **options).fit(X, y, treatment)
                row[k] = time.process_time() - start
        plain, weighted = seconds[1:].sum(axis=0)  # The first warms up.
        yield [f"{n:,} by {p:,}", f"{weighted / plain:.2f}"]


def main() -> None:
    study = Study(__doc__, add_arguments())
    measures = "Global power", "A modifier passes Holm's correction"
    study.table(
        "prior_power",
        ["Design", "Trials", *(f"{a}: {b}" for a in measures for b in ("default", "with both"))],
        power(study),
        f'With {N_PATIENTS} patients, 30 covariates, `tests="extended"` and `adjust="linear"`. '
        f"The fits share their trials. A standard error is at most {error(0.5, N_TRIALS):.2f} with "
        f"{N_TRIALS} trials, and {error(0.5, 4 * N_TRIALS):.3f} with {4 * N_TRIALS}.",
    )
    study.table(
        "prior_time",
        ["Patients by covariates", "Time with both options, over the default's"],
        times(study),
        "Processor time on one thread, over several trials with one overwhelming modifier. With a "
        "weaker one, either fit may draw its global p-value again, which costs far more.",
    )


if __name__ == "__main__":
    main()
