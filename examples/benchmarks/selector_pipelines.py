"""The selector in a pipeline: the error of the predicted effect, and the cost of a grid search.

The rows for EconML are left out if it is absent.
"""

import time
from collections.abc import Iterator
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from _study import Study, assign
from prediction import EFFECTS
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline

from skcumtest import (
    CombinedInteractionTest,
    ModifiedOutcomeRegressor,
    SelectInteractingCovariates,
)

N_PATIENTS = 500
N_NEW = 1000
N_TRIALS = {30: 20, 300: 20, 3000: 10}  # of each effect, by the number of columns
CASES = [*EFFECTS][:4]
ROWS = [
    "Selector, then `ModifiedOutcomeRegressor()`",
    "The same, with an adjusted test",
    '`prognosis=True`, then `ModifiedOutcomeRegressor(adjust="linear")`',
    '`prognosis=True`, then `ModifiedOutcomeRegressor(adjust="prognosis")`',
    'Selection inside `ModifiedOutcomeRegressor(adjust="smooth")`',
    "An adjusted test, then EconML's `CausalForestDML`",
    "`prognosis=True`, then that forest",
][: 7 if find_spec("econml") else 5]
GRID = {
    "select__alpha": [0.05, 0.1, 0.2],
    "select__max_features": [2, 10],
    "select__correction": ["holm", "fdr_bh"],
}


def simulate(rng: np.random.Generator, case: str, n_columns: int, n: int) -> tuple[Any, ...]:
    """X, y, the treatment and the true effects."""
    x, treatment = rng.random((n_columns, n)), assign(rng, n)
    effect = EFFECTS[case](x)
    y = 4 * x[2] + 3 * x[3] + 2 * np.sin(6 * x[4]) + treatment * effect + rng.normal(size=n)
    return x.T, y, treatment, effect


class Forest:
    def fit(self, X: Any, y: Any, treatment: Any) -> "Forest":
        from econml.dml import CausalForestDML

        models = {"model_y": LinearRegression(), "model_t": DummyClassifier()}
        forest = CausalForestDML(
            **models, discrete_treatment=True, min_samples_leaf=20, n_jobs=1, random_state=0
        )
        self.predict = forest.fit(y, treatment, X=X).effect
        return self


def errors(rng: np.random.Generator, case: str, n_columns: int) -> list[float]:
    X, y, treatment, _ = simulate(rng, case, n_columns, N_PATIENTS)
    new, _, _, truth = simulate(rng, case, n_columns, N_NEW)
    with TemporaryDirectory() as folder:

        def selector(adjust: Any = "smooth", **options: Any) -> SelectInteractingCovariates:
            test = CombinedInteractionTest(adjust=adjust)
            return SelectInteractingCovariates(test, random_state=0, memory=folder, **options)

        def in_steps(select: SelectInteractingCovariates, model: Any) -> np.ndarray:
            model.fit(select.fit_transform(X, y, treatment), y, treatment)
            return model.predict(select.transform(new))

        inside = ModifiedOutcomeRegressor(adjust="smooth", select=selector())
        predictions = [
            in_steps(selector(None), ModifiedOutcomeRegressor()),
            in_steps(selector(), ModifiedOutcomeRegressor()),
            in_steps(selector(prognosis=True), ModifiedOutcomeRegressor(adjust="linear")),
            in_steps(selector(prognosis=True), ModifiedOutcomeRegressor(adjust="prognosis")),
            inside.fit(X, y, treatment).predict(new),
        ]
        for prognosis in (False, True) if len(ROWS) > len(predictions) else ():
            predictions.append(in_steps(selector(min_features=1, prognosis=prognosis), Forest()))
    return [np.mean((each - truth) ** 2) / np.var(truth) for each in predictions]


def accuracy(study: Study, widths: list[int]) -> Iterator[list[str]]:
    columns = []
    for width in widths:
        found = np.array(
            [
                study.repeat(errors, N_TRIALS[width], case, width)
                for case in CASES[: 1 if study.quick else None]
            ]
        )
        means = found.mean(axis=(0, 1))
        ratios = means / means[4]
        # Of the ratio, from the paired trials of each effect.
        left = (found - ratios * found[..., 4:5]) / means[4]
        spreads = np.sqrt(left.var(axis=1, ddof=1).mean(axis=0) / found[..., 0].size)
        cells = zip(means, ratios, spreads, strict=True)
        columns.append([f"{m:.2f} ({r:.2f} ± {s:.2f})" if s else f"{m:.2f}" for m, r, s in cells])
    yield from map(list, zip(ROWS, *columns, strict=True))


def grid_costs(study: Study) -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    X, y, treatment, _ = simulate(rng, CASES[1], 30 if study.quick else 3000, N_PATIENTS)
    select = SelectInteractingCovariates(min_features=1, random_state=0)
    handing_on = SelectInteractingCovariates(prognosis=True, random_state=0)
    models = {
        ROWS[0]: Pipeline([("select", select), ("model", ModifiedOutcomeRegressor())]),
        ROWS[3]: Pipeline(
            [("select", handing_on), ("model", ModifiedOutcomeRegressor(adjust="prognosis"))]
        ),
        ROWS[4]: ModifiedOutcomeRegressor(adjust="smooth", select=select),
    }

    def seconds(model: Any, grid: dict[str, Any], has_memory: bool) -> float:
        with TemporaryDirectory() as folder, config_context(enable_metadata_routing=True):
            model.set_params(select__memory=folder if has_memory else None)
            search = GridSearchCV(model, grid, cv=KFold(2), refit=False)
            start = time.perf_counter()
            search.fit(X, y, treatment=treatment)
            return time.perf_counter() - start

    grid = {"select__max_features": [1, 2]} if study.quick else GRID
    for name, model in models.items():
        one = min(seconds(model, {}, False) for _ in range(2))  # The first warms up.
        yield [name, f"{seconds(model, grid, True) / one:.1f}"]


def main() -> None:
    study = Study(__doc__)
    widths = [*N_TRIALS][: 1 if study.quick else None]
    study.table(
        "selector_pipelines",
        ["Steps", *(f"{each:,} columns" for each in widths)],
        accuracy(study, widths),
        f"Squared error of the predicted effect over its variance, with {N_PATIENTS} patients. In "
        "brackets is its ratio to that of selection inside the regressor, with a standard error. "
        f"The mean of {len(CASES)} effects (a line, a step, an interval and a corner), each in "
        f"{N_TRIALS[30]} trials, or {N_TRIALS[3000]} with 3,000 columns. Three other columns are "
        "prognostic. The forest's selector has `min_features=1`.",
    )
    study.table(
        "selector_grid",
        ["Steps", "12 candidates with `memory`, over one without"],
        grid_costs(study),
        f"The time of a search over `alpha`, `max_features` and `correction`, with {N_PATIENTS} "
        "patients, 3,000 columns and two folds.",
    )


if __name__ == "__main__":
    main()
