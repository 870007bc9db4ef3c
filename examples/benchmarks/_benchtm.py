"""The four continuous scenarios of benchtm (Sun et al.), from its two tables as CSV files."""

import argparse
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats


@dataclass(frozen=True)
class Scenario:
    prog: str
    pred: str
    b0: float
    b1: float
    pool: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        return f"benchtm: `{self.pred}`".replace("|", r"\|")

    def patients(
        self, rng: np.random.Generator, n: int
    ) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
        """Their covariates, outcomes without treatment or noise, and effects."""
        X = self.pool.sample(n, random_state=rng, replace=n > len(self.pool), ignore_index=True)
        return X, self.prognosis(X), self.b0 + self.b1 * _evaluate(self.pred, X)

    def prognosis(self, X: pd.DataFrame) -> np.ndarray:
        return _evaluate(self.prog, X)


def _evaluate(formula: str, X: pd.DataFrame) -> np.ndarray:
    """R's formulas are pandas' too, but for one function."""
    if inner := re.fullmatch(r"pnorm\((.*)\)", formula):
        return stats.norm.cdf(_evaluate(inner[1], X))
    return X.eval(formula, engine="python").to_numpy(float)


def add_arguments() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser()
    parser.add_argument("covariates", type=Path, nargs="?", help="benchtm's patients, as CSV")
    parser.add_argument("scenarios", type=Path, nargs="?", help="its table scen_param, as CSV")
    return parser


def read_scenarios(options: argparse.Namespace) -> list[Scenario]:
    if options.scenarios is None:
        print("Skipping benchtm: give the paths of its two CSV files.")
        return []
    table = pd.read_csv(options.scenarios).query("type == 'continuous' and b1_rel == 2")
    pool = pd.read_csv(options.covariates)
    return [Scenario(*row, pool) for row in table[["prog", "pred", "b0", "b1"]].to_numpy().tolist()]
