"""The HTML report: one file, with its pictures inside."""

import base64
import io
import platform
import shlex
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from importlib import metadata, resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from skcumtest import SelectInteractingCovariates, SubgroupFinder, __version__, plot
from skcumtest._cli import results
from skcumtest._cli.messages import reworded
from skcumtest._cli.study import Study

_N_DETAILED = 3
_N_ROWS = 100


def render(
    study: Study, selector: SelectInteractingCovariates, options: Namespace, cautions: list[str]
) -> str:
    table, test = selector.summary(), selector.test_
    found = table[table["selected"]]
    # With nothing significant, the best covariate is still shown, but no subgroup is proposed.
    top = found.head(_N_DETAILED) if len(found) else table[table["n_permutations"] > 0].head(1)
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["number"] = "{:.3g}".format
    return environment.from_string(source).render(
        study=study,
        options=options,
        test=test,
        measure=results.measure(test, study),
        found=found["covariate"].tolist(),
        rows=results.ranked_table(selector, _N_ROWS).to_dict("records"),
        global_pvalue=results.global_pvalue(test),
        guards=results.guards(test),
        n_covariates=len(table),
        ranking=_picture(
            partial(plot.CovariateRankingDisplay.from_estimator, selector),
            1.5 + 0.24 * min(len(table), 21),
        ),
        details=[_detail(study, selector, row) for row in top.to_dict("records")],
        cautions=cautions,
        command=_command(options),
        versions={"skcumtest": __version__, "Python": platform.python_version()}
        | {
            name: metadata.version(name)
            for name in ("numpy", "scipy", "scikit-learn", "numba", "pandas")
        },
    )


def _picture(draw: Callable[..., Any], height: float = 3.6) -> str:
    figure, file = Figure(figsize=(7.5, height), layout="constrained"), io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}):
        draw(ax=figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def _detail(
    study: Study, selector: SelectInteractingCovariates, row: dict[str, Any]
) -> dict[str, Any]:
    name, test = row["covariate"], selector.test_
    data, where = (
        (selector, study.X, study.y, study.treatment),
        {"covariate": name, **study.design},
    )
    detail = row | {"path": None, "finder": None, "no_subgroup": None}
    detail["effect"] = _picture(partial(plot.TreatmentEffectDisplay.from_estimator, *data, **where))
    position = study.X.columns.get_loc(name)
    if not test._unordered[position]:
        detail["path"] = _picture(
            partial(plot.CumulativeProcessDisplay.from_estimator, *data, **where)
        )
    if not row["selected"]:
        return detail

    rows = np.ones(len(study.X), dtype=bool)
    if test._pairs is not None:
        arms = study.treatment.cat.remove_unused_categories()
        rows = arms.cat.codes.isin(test._pairs[position]).to_numpy()
    shared = ("adjust", "effect_scale", "horizon", "random_state")
    finder = SubgroupFinder(name, **{each: getattr(test, each) for each in shared})
    try:
        finder.fit(
            study.X[rows],
            study.y[rows],
            study.treatment[rows],
            **{keyword: columns[rows] for keyword, columns in study.design.items()},
        )
    except ValueError as error:
        return detail | {"no_subgroup": reworded(str(error), study.source)}
    forest = _picture(partial(plot.SubgroupForestDisplay.from_estimator, finder), 1.9)
    return detail | {
        "finder": finder,
        "forest": forest,
        "subgroups": finder.summary().to_dict("records"),
    }


def _command(options: Namespace) -> str:
    """Every setting spelled out, so that a change of defaults cannot change the result."""
    words = ["skcumtest", *([options.file.name] if options.file else [])]
    for name, value in vars(options).items():
        flag = "--" + name.replace("_", "-")
        if (
            name in ("file", "output", "report", "verbose", "n_jobs")
            or value is None
            or value is False
        ):
            continue
        if isinstance(value, list):
            value = [getattr(each, "name", each) for each in value]  # files, without folders
            words += [flag, *value] if value or name == "arms" else []
        else:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)
