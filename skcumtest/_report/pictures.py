"""The report's pictures, as addresses that hold their own data."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.figure import Figure

from skcumtest import plot
from skcumtest._effects.words import Measure
from skcumtest._report.scripts import isolated
from skcumtest._scales.estimand import Estimand
from skcumtest._subgroups.curves import Cells, Curves
from skcumtest._subgroups.paths import Paths
from skcumtest.plot._display import folded, scale_of


def curve(curves: Curves, label: str, estimand: Estimand, measure: Measure) -> str:
    def draw(ax: Any) -> None:
        fields = curves._asdict() | scale_of(estimand)
        plot.TreatmentEffectDisplay(**fields, covariate=label, band="simultaneous").plot(ax)
        if measure.in_points and measure.risk_unit:
            ax.yaxis.set_major_formatter(ticker.PercentFormatter(measure.risk_unit))

    return _picture(draw)


def path(paths: Paths, label: str, people: str) -> str:
    def draw(ax: Any) -> None:
        plot.CumulativeProcessDisplay(**paths._asdict()).plot(ax)
        ax.set_xlabel(f"{folded(label)} (spaced by share of {people})")

    return _picture(draw)


def pair(cells: Cells, labels: list[str], measure: Measure) -> str:
    unit = ", in points" if measure.in_points else ""
    display = plot.PairEffectDisplay(
        effects=measure.factor * cells.effects,
        overall=measure.factor * cells.overall,
        covariates=labels,
        labels=cells.labels,
        measure=folded(cells.comparison) + unit,
        is_ratio=measure.is_ratio,
    )
    return _picture(display.plot)


def _picture(draw: Callable[[Any], Any]) -> str:
    """Narrow enough for its text to be read on a phone."""
    figure = Figure(figsize=(5.8, 3.6), layout="constrained")
    file = io.StringIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        # The browser draws the text, with its own fonts.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(figure.subplots())
        figure.savefig(file, format="svg", metadata={"Date": None})
    picture = isolated(file.getvalue()).encode()
    return "data:image/svg+xml;base64," + base64.b64encode(picture).decode()
