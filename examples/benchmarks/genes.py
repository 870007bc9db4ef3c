"""Sets of genes, and lists of genes under several seeds, on real co-expression.

It takes a CSV file with a row for each patient and a column for each gene. The published tables use
the breast-cancer expression of R's biospear package: 614 patients by 1,689 genes. Without a file,
genes are simulated from ten factors.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _study import Study, assign, error, rejections
from scipy import stats

from skcumtest import CombinedInteractionTest, CovariateSetTest

N_SETS, SET_SIZE = 60, 25
N_NULL_TRIALS, N_TRIALS, N_LISTS = 400, 30, 12
N_IN_LEVEL = 200  # patients, and twice as many genes, in the study of the level
NULLS = {
    "A normal outcome": {},
    "The same, given 10 components": {"components": 10},
    "Risks of 5% and 25%": {},
    "A log-normal outcome, and arms of 3 to 1": {},
}


@dataclass(frozen=True)
class Genes:
    name: str
    values: np.ndarray = field(repr=False)  # (n_patients, n_genes), standardised

    def around(self, rng: np.random.Generator) -> np.ndarray:
        """A gene, and those most correlated with it."""
        centre = self.values[:, rng.integers(self.values.shape[1])]
        return np.argsort(-centre @ self.values)[:SET_SIZE]

    def score(self, members: np.ndarray, signs: Any = 1) -> np.ndarray:
        return stats.zscore(np.sum(self.values[:, members] * signs, axis=1))

    def random_sets(self, rng: np.random.Generator) -> list[np.ndarray]:
        return [rng.choice(self.values.shape[1], SET_SIZE, replace=False) for _ in range(N_SETS)]


def read_genes(path: Path | None) -> Genes:
    if path is not None:
        return Genes("real", stats.zscore(pd.read_csv(path).to_numpy(float)))
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(N_IN_LEVEL, 10))[:, np.arange(2 * N_IN_LEVEL) % 10]
    return Genes("simulated", stats.zscore(factors + rng.normal(size=factors.shape)))


def null_trial(rng: np.random.Generator, genes: Genes, null: str) -> list[float]:
    """The smallest adjusted p-values, the global one, and the share of sets under 0.05."""
    counts = zip(genes.values.shape, (N_IN_LEVEL, 2 * N_IN_LEVEL), strict=True)
    genes = Genes("", genes.values[np.ix_(*(rng.permutation(of)[:k] for of, k in counts))])
    sets = [*(genes.around(rng) for _ in range(N_SETS // 2)), *genes.random_sets(rng)[::2]]
    prognosis = genes.score(sets[0])
    treatment = assign(rng, N_IN_LEVEL, 0.25 if "3 to 1" in null else 0.5)
    noise = rng.normal(size=N_IN_LEVEL)
    y = prognosis + noise + treatment
    if "Risks" in null:
        y = rng.random(N_IN_LEVEL) < 0.1 * stats.norm.cdf(2 * prognosis) + 0.2 * treatment
    elif "log-normal" in null:
        y = np.exp((prognosis + noise) / 1.5) + treatment
    settings = {"adjust": "linear", "n_permutations": 1999, "correction": "westfall_young"}
    test = CovariateSetTest(dict(enumerate(sets)), **NULLS[null], **settings, random_state=rng)
    pvalues = test.fit(genes.values, y, treatment).pvalues_
    return [
        pvalues.min() * N_SETS,
        stats.false_discovery_control(pvalues).min(),
        test.adjusted_pvalues_.min(),
        test.global_pvalue_,
        np.mean(pvalues <= 0.05),
    ]


def levels(study: Study, genes: Genes) -> Iterator[list[Any]]:
    for null in NULLS:
        *smallest, shares = study.repeat(null_trial, N_NULL_TRIALS, genes, null).T
        yield [null, shares.mean(), *map(rejections, smallest)]


def planted_trial(rng: np.random.Generator, genes: Genes, is_mixed: bool, size: float) -> list[int]:
    """Whether the planted set is found, and how many others: without components, and with."""
    sets = genes.random_sets(rng)
    effect = size * genes.score(sets[0], rng.choice([-1, 1], SET_SIZE) if is_mixed else 1)
    treatment = assign(rng, len(effect))
    y = genes.score(sets[1]) + (treatment - 0.5) * effect + rng.normal(size=len(effect))
    found = []
    for components in 0, 10:
        test = CovariateSetTest(
            dict(enumerate(sets)), components, adjust="linear", random_state=rng
        )
        passes = test.fit(genes.values, y, treatment).adjusted_pvalues_ <= 0.05
        found += [passes[0], passes[1:].sum()]
    return found


def planted(study: Study, genes: Genes) -> Iterator[list[str]]:
    for size in (0.6, 1.2)[: 1 if study.quick else None]:
        for is_mixed in False, True:
            means = study.repeat(planted_trial, N_TRIALS, genes, is_mixed, size).mean(axis=0)
            directions = "Mixed directions" if is_mixed else "One direction"
            yield [directions, f"{size:g}", *(f"{each:.2f}" for each in means)]


def lists_trial(rng: np.random.Generator, genes: Genes, n_seeds: int) -> list[float]:
    """The mean length of a list, and the mean share of their joint list that two seeds select."""
    effect = 0.5 * genes.score(genes.around(rng))
    treatment = assign(rng, len(effect))
    y = (treatment - 0.5) * effect + rng.normal(size=len(effect))
    tests = (CombinedInteractionTest(random_state=seed) for seed in range(n_seeds))
    lists = [test.fit(genes.values, y, treatment).adjusted_pvalues_ <= 0.05 for test in tests]
    shares = [
        np.sum(a & b) / np.sum(a | b) if np.any(a | b) else 1 for a, b in combinations(lists, 2)
    ]
    return [np.sum(lists) / n_seeds, np.mean(shares)]


def lists(study: Study, genes: Genes) -> Iterator[list[str]]:
    found = study.repeat(lists_trial, N_LISTS, genes, 2 if study.quick else 3)
    for length, share in sorted(found.tolist()):
        yield [f"{length:.0f}", f"{share:.2f}"]


def cost(study: Study) -> Iterator[list[str]]:
    n, n_genes, n_sets = (100, 400, 10) if study.quick else (500, 20_000, 2000)
    rng = np.random.default_rng(0)
    X, treatment = rng.normal(size=(n, n_genes)), assign(rng, n)
    sizes = stats.loguniform(15, 300).rvs(n_sets, rng).astype(int)
    sets = dict(enumerate(rng.choice(n_genes, size, replace=False) for size in sizes))
    y = (treatment - 0.5) * stats.zscore(X[:, sets[0]].sum(axis=1)) + rng.normal(size=n)
    tests = {
        "Single genes": CombinedInteractionTest(random_state=0),
        "Sets": CovariateSetTest(sets, random_state=0),
        "Sets, given 10 components": CovariateSetTest(sets, 10, random_state=0),
    }
    seconds = []
    for name, test in tests.items():
        tracemalloc.start()
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            test.fit(X, y, treatment)
        seconds.append(time.process_time() - start)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield [name, f"{seconds[-1] / seconds[0]:.1f}", f"{peak:,.0f} MB"]


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("expression", type=Path, nargs="?", help="patients by genes, as CSV")
    study = Study(__doc__, parser)
    genes = read_genes(study.options.expression)
    n, n_genes = genes.values.shape
    study.table(
        "sets_level",
        ["Trial", "One set", "Holm", "Benjamini-Hochberg", "Westfall-Young", "Global p"],
        levels(study, genes),
        f"False findings at 0.05 in {N_NULL_TRIALS} trials, each of {N_IN_LEVEL} patients and "
        f"{N_SETS} overlapping sets of {SET_SIZE} among {2 * N_IN_LEVEL} {genes.name} genes. Half "
        "of the sets are a gene's nearest neighbours, and one of those is prognostic. The standard "
        f"error is {error(0.05, N_NULL_TRIALS):.3f}, and bold is over 0.05 by three of them.",
    )
    measures = "planted set found", "others found"
    study.table(
        "sets_power",
        [
            "Its members act in",
            "Standard deviation of the effect",
            *(f"{a}: {b}" for a in ("No components", "10 components") for b in measures),
        ],
        planted(study, genes),
        f"By Holm's correction, in {N_TRIALS} trials of {n} patients and {N_SETS} random sets of "
        f"{SET_SIZE} among {n_genes:,} {genes.name} genes. The noise has variance 1.",
    )
    study.table(
        "gene_lists",
        ["Genes selected", "Share of their joint list that two seeds select"],
        lists(study, genes),
        f"A row for each trial of {n} patients and {n_genes:,} {genes.name} genes, whose effect "
        f"follows {SET_SIZE} co-expressed ones. Means over three seeds, by Holm's correction.",
    )
    study.table(
        "sets_time",
        ["Test", "Time, over that of single genes", "Peak memory above the input"],
        cost(study),
        "2,000 sets of 15 to 300 among 20,000 independent genes, and 500 patients, on one thread.",
    )


if __name__ == "__main__":
    main()
