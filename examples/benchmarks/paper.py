"""The simulations of Goujaud et al., under the paper's null and under the default."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from _study import Study, error

import skcumtest as sk

N_TRIALS, N_PATIENTS = 200, 1000
NULLS = ("order", "treatment")
MODELS = ("L", "PC-Th1", "PC-Th2", "PC-Int1", "PC-Int2", "NL")
PATH_TESTS = {
    "AreaB": sk.AreaBridgeTest,
    "SAreaB": sk.SquaredAreaBridgeTest,
    "MaxB": sk.MaxBridgeTest,
    "MaxB_N": sk.NormalizedMaxBridgeTest,
    "MaxBE": sk.MaxExcursionTest,
    "MaxBE_N": sk.NormalizedMaxExcursionTest,
}
BASELINES = sk.ModifiedOutcomeLinearTest, sk.MaxBrownianMotionTest, sk.LinearInteractionTest
NAMES = ["MoLin", *PATH_TESTS, "Comb", "Max", "Linear"]
AXES = {
    "noise": [1, 2, 3, 5, 7, 8],
    "w1": [1, 2, 3, 5],
    "w2": [0.25, 0.5, 1, 2],
    "decoys": [1, 3, 10, 30, 100],
}
# The covariates whose power is reported: the paper's X1, or for NL its X1, X3, X5, X6 and X7.
NL_COLUMNS = [0, 2, 4, 5, 6]
# The paper's "Noise" rows of raw power, for the first eight NAMES, each under the label that it
# has there and beside the model whose power it fits.
PUBLISHED = [
    ("L", "L", 0, [0.865, 0.865, 0.875, 0.792, 0.771, 0.490, 0.177, 0.833]),
    ("PC-Int1", "PC-Th1", 0, [0.688, 0.719, 0.719, 0.729, 0.635, 0.583, 0.219, 0.750]),
    ("PC-Th1", "PC-Th2", 0, [0.531, 0.562, 0.573, 0.635, 0.833, 0.417, 0.562, 0.823]),
    ("PC-Th2", "PC-Int1", 0, [0.010, 0.219, 0.260, 0.375, 0.427, 0.781, 0.688, 0.771]),
    ("PC-Int2", "PC-Int2", 0, [0.042, 0.042, 0.052, 0.188, 0.104, 0.427, 0.219, 0.375]),
    ("NL X1", "NL", 0, [0.323, 0.302, 0.302, 0.302, 0.292, 0.115, 0.083, 0.365]),
    ("NL X3", "NL", 1, [0.062, 0.146, 0.135, 0.135, 0.292, 0.562, 0.615, 0.479]),
    ("NL X5", "NL", 2, [1.000, 1.000, 1.000, 0.990, 0.969, 0.698, 0.312, 1.000]),
    ("NL X6", "NL", 3, [0.281, 0.271, 0.260, 0.219, 0.260, 0.104, 0.052, 0.375]),
    ("NL X7", "NL", 4, [0.026, 0.042, 0.068, 0.083, 0.120, 0.203, 0.203, 0.161]),
]


def one_trial(
    rng: np.random.Generator, model: str, null: str, draws: int, settings: dict[str, float]
) -> np.ndarray:
    """p-values (n_tests, n_covariates). The baselines use their limit laws, as in the paper."""
    settings = {"noise": 7 if model == "NL" else 3} | settings
    trial = sk.datasets.make_trial(model, n_samples=N_PATIENTS, random_state=rng, **settings)
    data = trial.data[:, NL_COLUMNS if model == "NL" else [0]], trial.target, trial.treatment
    options = {"null": null, "n_permutations": draws, "correction": "none", "random_state": rng}
    members = [test() for test in PATH_TESTS.values()]
    paths = sk.CombinedInteractionTest(members, **options).fit(*data).test_pvalues_
    combined = sk.CombinedInteractionTest(**options).fit(*data).pvalues_
    slope, motion, linear = (test(null="asymptotic").fit(*data).pvalues_ for test in BASELINES)
    return np.array([slope, *paths, combined, motion, linear])


def power_curve(study: Study, model: str, null: str, axis: str) -> np.ndarray:
    """(n_points, n_tests, n_covariates)."""
    if axis == "decoys":  # Decoys change nothing but Bonferroni's level.
        pvalues = study.repeat(one_trial, N_TRIALS, model, null, 199 if study.quick else 11_999, {})
        own = 8 if model == "NL" else 1
        return np.array(
            [np.mean(pvalues <= 0.05 / (own + decoys), axis=0) for decoys in AXES[axis]]
        )
    runs = (
        study.repeat(one_trial, N_TRIALS, model, null, 399, {axis: value}) for value in AXES[axis]
    )
    return np.array([np.mean(pvalues <= 0.05, axis=0) for pvalues in runs])


def draw_curves(curves: dict[tuple[str, str], np.ndarray]) -> plt.Figure:
    figure, axes = plt.subplots(
        len(MODELS), len(AXES), figsize=(11, 12), sharex="col", sharey=True, layout="constrained"
    )
    colours = [
        "#E69F00",
        "#56B4E9",
        "#009E73",
        "#0072B2",
        "#D55E00",
        "#CC79A7",
        "#CC79A7",
        "black",
        "grey",
        "#E69F00",
    ]
    for (model, axis), ax in zip(product(MODELS, AXES), axes.flat, strict=True):
        for name, power, colour in zip(
            NAMES, curves[model, axis].mean(axis=2).T, colours, strict=True
        ):
            dashes = "--" if name in ("MaxBE_N", "Linear", "Max") else "-"
            ax.plot(
                AXES[axis],
                power,
                dashes,
                color=colour,
                label=name,
                linewidth=2.5 if name == "Comb" else 1,
            )
        ax.set(
            xlabel=axis, ylabel=f"{model}: power", xscale="log" if axis == "decoys" else "linear"
        )
        ax.label_outer()
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=len(NAMES), frameon=False
    )
    return figure


def draw_areas(areas: dict[str, np.ndarray]) -> plt.Figure:
    figure, axes = plt.subplots(len(NULLS), figsize=(12, 8), sharex=True, layout="constrained")
    labels = [*(f"{model} {axis}" for model, axis in product(MODELS, AXES)), "minimum", "mean"]
    for ax, (null, area) in zip(axes, areas.items(), strict=True):
        table = np.vstack([area, area.min(axis=0), area.mean(axis=0)]).T
        ax.imshow(table, vmin=0, vmax=1, cmap="cividis", aspect="auto")
        for (row, column), value in np.ndenumerate(table):
            ax.text(
                column,
                row,
                f"{value:.2f}",
                ha="center",
                va="center",
                fontsize=7,
                color="white" if value < 0.6 else "black",
            )
        ax.set_yticks(range(len(NAMES)), NAMES)
        ax.set_xticks(range(len(labels)), labels, rotation=60, ha="right")
        ax.set_title(f'Area under the power curve, over the best but Max: null="{null}"')
    return figure


def max_against_max_bridge(rng: np.random.Generator, model: str, shift: float) -> list[bool]:
    """Whether each rejects for the first covariate, and for a decoy."""
    trial = sk.datasets.make_trial(
        model, n_samples=N_PATIENTS, n_decoys=1, noise=7 if model == "NL" else 3, random_state=rng
    )
    data = trial.data[:, [0, -1]], trial.target + shift, trial.treatment
    tests = sk.MaxBrownianMotionTest(null="asymptotic"), sk.MaxBridgeTest(null="asymptotic")
    return [p <= 0.05 for test in tests for p in test.fit(*data).pvalues_]


def centring(model: str, shift: float) -> float:
    """The variance of the centred modified outcome, over that of the uncentred one."""
    trial = sk.datasets.make_trial(model, n_samples=200_000, random_state=0)
    y, contrast = trial.target + shift, trial.treatment - 0.5
    means = np.bincount(trial.treatment, y) / np.bincount(trial.treatment)
    return float(np.var((y - means[trial.treatment]) * contrast) / np.var(y * contrast))


def main() -> None:
    study = Study(__doc__)
    curves = {
        null: {case: power_curve(study, case[0], null, case[1]) for case in product(MODELS, AXES)}
        for null in NULLS
    }
    areas = {}
    for null in NULLS:
        area = np.array(
            [
                np.trapezoid(curve.mean(axis=2), AXES[axis], axis=0)
                for (_, axis), curve in curves[null].items()
            ]
        )
        # Max counts an average effect as a finding, so it cannot set the standard.
        areas[null] = area / np.maximum(
            np.delete(area, NAMES.index("Max"), axis=1).max(axis=1, keepdims=True), 1e-9
        )
    figures = {f"paper_power_{null}": draw_curves(curves[null]) for null in NULLS} | {
        "paper_areas": draw_areas(areas)
    }
    for name, figure in figures.items():
        if path := study.path(f"{name}.png"):
            figure.savefig(path, dpi=80)

    rows = []
    for label, model, column, published in PUBLISHED:
        ours = {null: curves[null][model, "noise"][:, :8, column] for null in NULLS}
        # The paper does not give its noise, so each row is compared at the level that fits it best.
        misfit = np.sqrt(np.mean((ours["order"] - published) ** 2, axis=1))
        best = misfit.argmin()
        rows.append([f"**The paper: {label}**", *published])
        for null in NULLS:
            words = f'{model}, noise {AXES["noise"][best]}, `null="{null}"`'
            words += f" (misfit {misfit[best]:.2f})" * (null == "order")
            rows.append([words, *ours[null][best]])
    note = (
        f"Ours: n = {N_PATIENTS:,}, {N_TRIALS} trials, standard error at most "
        f"{error(0.5, N_TRIALS):.3f}. The paper: 96 trials, at most {error(0.5, 96):.3f}."
    )
    study.table("paper_table", ["Power for", *NAMES[:7], "Combined"], rows, note)

    cases = product(MODELS, [0, 5])
    study.table(
        "paper_centring",
        [
            "Model",
            "Added to y",
            "Max finds X1",
            "Max finds a decoy",
            "MaxB finds X1",
            "MaxB finds a decoy",
            "Variance left after centring",
        ],
        (
            [
                *case,
                *study.repeat(max_against_max_bridge, N_TRIALS, *case).mean(axis=0),
                centring(*case),
            ]
            for case in cases
        ),
        f"Rejections at 0.05 in {N_TRIALS} trials, by the limit laws. The last column is the "
        "variance of the centred modified outcome over that of the uncentred one, in 200,000 "
        "patients with noise sd 1.",
    )


if __name__ == "__main__":
    main()
