"""What all figures share."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hpcrel._arrays import Ints

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, GREY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#666666"
PF = "probability of failure [-]"
CALLS = "model calls [count]"
MOST_MARKS = 1500

Style = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    figure: Figure


class _NotebookFigure(Figure):
    """Shows in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def new_figure(*labels: tuple[str, str], height: float = 3.4, **options: Any) -> Figure:
    """A panel for each pair of axis labels, side by side."""
    figure = _NotebookFigure(figsize=(7.6, height), layout="constrained")
    panels = figure.subplots(1, len(labels), squeeze=False, **options)[0]
    for axes, (across, up) in zip(panels, labels, strict=True):
        axes.set(xlabel=literal(across), ylabel=literal(up), axisbelow=True)
        axes.grid(color="#e6e6e6")
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def new_axes(across: str, up: str, height: float = 3.4) -> tuple[Figure, Axes]:
    figure = new_figure((across, up), height=height)
    return figure, figure.axes[0]


def literal(text: str) -> str:
    """Matplotlib reads what stands between dollar signs as mathematics."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def legend(figure: Figure, columns: int = 4) -> None:
    """Above the panels, where it hides nothing."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside upper center", ncols=columns, frameon=False
    )


def probability_scale(axes: Axes) -> None:
    """Logarithmic, with ticks that read well over any range. Call it after drawing."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 5 * low:
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 300 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))
    axes.yaxis.set_minor_locator(NullLocator())


def _short(value: float) -> str:
    if value >= 0.01:
        return f"{value:.4g}"
    digits, exponent = f"{value:.3e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def count_scale(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axis.set_major_formatter("{x:,.0f}")


def thinned(rows: Ints, most: int = MOST_MARKS) -> Ints:
    """Evenly spaced among the rows."""
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)])
