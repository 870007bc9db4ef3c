"""What the displays share: colours, labels and axes."""

import textwrap
from typing import Any

import numpy as np

from skcumtest._arrays import Floats
from skcumtest._effects.words import has_one_limit
from skcumtest._extras import import_extra
from skcumtest._scales import SCALES
from skcumtest._scales.estimand import Estimand

# Okabe and Ito's palette, which stays distinct in the common kinds of colour blindness.
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#8C8C8C"
PALETTE = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_RATIO_STEPS = (1, 2, 5), (1, 1.5, 2, 3, 5, 7)
_EVEN_STEPS = 1, 1.5, 2, 2.5, 3, 4, 5, 6, 8
_FEWEST_TICKS = 3
_MOST_TICKS = 6
_ARROW = 3  # the factor that an arrow spans


class Display:
    """``from_estimator`` gets the numbers, and ``plot`` only draws."""

    def _axes(self, ax: Any, height: float = 4.0, width: float = 7.0) -> Any:
        if ax is None:
            pyplot = import_extra("matplotlib.pyplot", "plot")
            _, ax = pyplot.subplots(figsize=(width, height), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
        self.ax_ = ax
        self.figure_ = ax.figure
        return ax


def shortened(label: Any, width: int = 40) -> str:
    """A label from the data, on one line and shortened in the middle."""
    line = " ".join("".join(each if each.isprintable() else " " for each in str(label)).split())
    return f"{line[: width * 3 // 5]}…{line[-(width * 2 // 5) :]}" if len(line) > width else line


def text(label: Any, width: int = 40) -> str:
    """Shortened, and escaped so that matplotlib never reads it as a formula."""
    return shortened(label, width).replace("$", r"\$")


def folded(label: Any) -> str:
    """A longer label, in lines short enough to stand beside an axis."""
    return textwrap.fill(text(label, 70), 36, break_long_words=False)


def scale_of(estimand: Estimand) -> dict[str, Any]:
    """The arguments by which a display knows what its effects are."""
    return {
        "effect_scale": estimand.effect_scale,
        "event": estimand.event,
        "horizon": estimand.horizon,
    }


def effect_noun(scale: str, event: str | None, horizon: float | None) -> str:
    kind = SCALES[scale]
    has_event = event is not None and kind.has_arm_means
    of = f" for outcome = {shortened(event, 20)}" if has_event else ""
    of = of if horizon is None else f" {kind.horizon_words} {horizon:g}"
    noun = kind.noun_for_event() if has_event else kind.noun
    return f"{noun.capitalize()}{of}"


def effect_label(scale: str, comparison: str, event: str | None, horizon: float | None) -> str:
    return f"{text(effect_noun(scale, event, horizon), 100)}\n{folded(comparison)}"


def confounding_note(population: str) -> str:
    """For the effects of an observational study."""
    return f"Effects are adjusted for the measured confounders only, and describe {population}."


def write_footnote(ax: Any, footnote: str | None) -> None:
    """Under the label of the horizontal axis."""
    if footnote:
        words = textwrap.fill(text(footnote, 400), 100)
        place = {"xy": (0.5, 0), "xycoords": ax.xaxis.label, "textcoords": "offset points"}
        ax.annotate(words, xytext=(0, -6), ha="center", va="top", size="x-small", **place)


def even_ticks(
    low: float, high: float, n_bins: int = 4, steps: tuple[float, ...] = _EVEN_STEPS
) -> list[float]:
    """At least three multiples of a round step, which divides the range into about ``n_bins``.

    Matplotlib's ``MaxNLocator`` does the same, but reads the global settings.
    """
    least = (high - low) / n_bins
    choices = np.outer(10 ** (np.floor(np.log10(least)) + np.arange(-1, 2)), steps).ravel()
    for step in choices[np.searchsorted(choices, least) :: -1]:
        ticks = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        if len(ticks) >= _FEWEST_TICKS:
            break
    return ticks.tolist()


def draw_lone_limits(
    ax: Any, places: Floats, ratios: Floats, colour: str, is_vertical: bool = False
) -> None:
    """For each ratio (n, 3) of 0 or infinity, an arrow from its one limit towards that end."""
    lone = has_one_limit(ratios)
    for place, (estimate, lower, upper) in zip(places[lone], ratios[lone], strict=True):
        ends = [lower, lower * _ARROW] if estimate else [upper, upper / _ARROW]
        heads = "v^" if is_vertical else "<>"
        line = ([place] * 2, ends) if is_vertical else (ends, [place] * 2)
        ax.plot(*line, marker=heads[int(estimate > 0)], markevery=[1], ms=5, color=colour)


def ratio_ticks(low: float, high: float) -> list[float]:
    """At least three round ratios between these two, and as few more as can be."""
    powers = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    choices = [powers, *(np.outer(powers, steps).ravel() for steps in _RATIO_STEPS)]
    choices.append(np.array(even_ticks(low, high, steps=(1, 2, 5))))
    for ticks in choices:
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if len(ticks) >= _FEWEST_TICKS:
            break
    # Of many, keep every other or fewer, and 1 among them.
    stride = -(-len(ticks) // _MOST_TICKS)
    return ticks[np.abs(np.log(ticks)).argmin() % stride :: stride].tolist()


def ratio_axis(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers."""
    ticker = import_extra("matplotlib.ticker", "plot")
    axis.set_major_locator(ticker.FixedLocator(ratio_ticks(*sorted(axis.get_view_interval()))))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
