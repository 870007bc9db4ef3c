"""The HTML report: one file, with its pictures inside."""

import base64
import io
import platform
import shlex
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import metadata, resources
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from skcumtest import SelectInteractingCovariates, SubgroupFinder, __version__, plot
from skcumtest._cli import results
from skcumtest._cli.analysis import Analysis
from skcumtest._cli.messages import reworded
from skcumtest._cli.study import Study

_N_DETAILED = 3
_N_ROWS, _N_PAIRS = 100, 10


def render(study: Study, analysis: Analysis, options: Namespace, cautions: list[str]) -> str:
    selector, drivers, pairs = analysis.marginal, analysis.drivers, analysis.pairs
    table, test = selector.summary(), selector.test_
    found = table.loc[table["selected"], "covariate"].tolist()
    steps = results.drivers_table(drivers).to_dict("records") if drivers else []
    if drivers and steps:
        everything = replace(study, X=analysis.candidates)
        details = [_detail(everything, drivers, step["covariate"], True) for step in steps]
    else:  # With nothing significant, the best is still shown, but no subgroup is proposed.
        top = found[:_N_DETAILED] or table.loc[table["n_permutations"] > 0, "covariate"][:1]
        details = [_detail(study, selector, name, bool(found)) for name in top]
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
        found=found,
        search=results.forward_search(drivers, study) if drivers else None,
        steps=steps,
        pairs=_pairs(study, pairs) if pairs else None,
        rows=results.ranked_table(selector, _N_ROWS).to_dict("records"),
        global_pvalue=results.global_pvalue(test),
        guards=results.guards(test),
        n_covariates=len(table),
        ranking=_picture(
            partial(plot.CovariateRankingDisplay.from_estimator, selector),
            1.5 + 0.24 * min(len(table), 21),
        ),
        details=details,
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


def _pairs(study: Study, selector: SelectInteractingCovariates) -> dict[str, Any]:
    rows, picture = results.ranked_table(selector, _N_PAIRS).to_dict("records"), None
    if rows[0]["selected"]:
        data = selector, study.X, study.y, study.treatment
        picture = _picture(partial(plot.PairEffectDisplay.from_estimator, *data, **study.design))
    return {"rows": rows, "picture": picture, "count": results.count(selector)}


def _detail(
    study: Study, selector: SelectInteractingCovariates, name: str, selected: bool
) -> dict[str, Any]:
    test = selector.test_
    data, where = (
        (selector, study.X, study.y, study.treatment),
        {"covariate": name, **study.design},
    )
    detail: dict[str, Any] = {"covariate": name, "selected": selected}
    detail |= {"path": None, "finder": None, "no_subgroup": None}
    detail["effect"] = _picture(partial(plot.TreatmentEffectDisplay.from_estimator, *data, **where))
    position = study.X.columns.get_loc(name)
    if not test._unordered[position]:
        detail["path"] = _picture(
            partial(plot.CumulativeProcessDisplay.from_estimator, *data, **where)
        )
    if not selected:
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
            words += [flag, *value] if value or name in ("arms", "pairs") else []
        else:
            words += [flag] if value is True else [flag, str(value)]
    return shlex.join(words)
