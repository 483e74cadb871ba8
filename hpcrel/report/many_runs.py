"""Figures of repeats and studies, finished or not."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hpcrel.report import drawing
from hpcrel.report.drawing import BLUE, GREEN, GREY, ORANGE, PF, RED, Chart, new_axes
from hpcrel.report.stored import StoredRun
from hpcrel.store.result import Result
from hpcrel.store.run_file import read_result

_MOST_SEEDS = 200


def repeats(run: StoredRun) -> Iterator[Chart]:
    if not run.job["repeats"] or run.result["method"] == "study":
        return
    rows = run.result["details"].get("runs") or [r.to_dict() for r in _finished(run).values()]
    shown = [row for row in rows[:_MOST_SEEDS] if row["pf"]]
    if not shown:
        return
    figure, axes = new_axes("seed [-]", PF)
    if bars := [(row["seed"], *row["ci95"]) for row in shown if row["ci95"]]:
        axes.vlines(*np.transpose(bars), color=BLUE, alpha=0.3, linewidth=3, label="95% interval")
    seeds, pf = ([row[key] for row in shown] for key in ("seed", "pf"))
    axes.plot(seeds, pf, "o", color=BLUE, markersize=4, label="one run")
    if run.result["pf"]:
        axes.axhline(run.result["pf"], color=RED, linewidth=1, label="mean")
    _reference(axes, run.result["details"])
    drawing.probability_scale(axes)
    drawing.count_scale(axes.xaxis)
    drawing.legend(figure)
    caption = (
        f"{len(shown):,} of {run.job['repeats']:,} runs. If the error bars hold, about 19 in 20 "
        "intervals take in the true value."
    )
    yield Chart("repeats", "From seed to seed", caption, figure)


def study(run: StoredRun) -> Iterator[Chart]:
    if run.result["method"] != "study" or not (cases := _estimates_by_case(run)):
        return
    methods = list(dict.fromkeys(method for method, _ in cases))
    sizes = sorted({size for _, size in cases})
    figure, axes = new_axes("runs given to each method [count]", PF, height=4)
    width = 0.8 / len(methods)
    for (method, size), pf in cases.items():
        number = methods.index(method)
        axes.boxplot(
            [pf],
            positions=[sizes.index(size) + (number - (len(methods) - 1) / 2) * width],
            widths=0.8 * width,
            patch_artist=True,
            manage_ticks=False,
            label=method,
            boxprops={"facecolor": (BLUE, ORANGE, GREEN, RED)[number % 4], "alpha": 0.7},
            medianprops={"color": "black"},
            flierprops={"markersize": 3, "markeredgecolor": GREY},
        )
    axes.set_xticks(range(len(sizes)), [f"{size:,}" for size in sizes])
    axes.set_ylim(bottom=0)
    axes.grid(False, axis="x")
    _reference(axes, run.result["details"])
    drawing.legend(figure, 5)
    caption = (
        "Each box holds the middle half of a method's estimates, with a line at their median. "
        "A run that found no failure counts as zero."
    )
    if not run.is_finished:
        caption += f" Only {sum(map(len, cases.values())):,} runs have finished."
    yield Chart("study", "The methods compared", caption, figure)


def _estimates_by_case(run: StoredRun) -> dict[tuple[str, int], list[float]]:
    cases = defaultdict(list)
    for row in run.result.get("study") or ():
        if estimates := [pf for pf in row["pf"] if pf is not None]:
            cases[row["method"], row["size"]] = estimates
    for name, result in ({} if cases else _finished(run)).items():
        cases[case_of(name)].append(result.pf or 0.0)
    return cases


def case_of(inner_run: str) -> tuple[str, int]:
    """The method and the size, from a name such as `al-spce-500/seed-1`."""
    method, _, size = inner_run.partition("/")[0].rpartition("-")
    return method, int(size)


def _finished(run: StoredRun) -> dict[str, Result]:
    results = {name: read_result(file) for name, file in run.inner_runs().items()}
    return {name: r for name, r in results.items() if r.status in ("converged", "incomplete")}


def _reference(axes: Axes, details: dict[str, Any]) -> None:
    if value := details.get("exact_pf") or details.get("reference_pf"):
        label = "exact" if details.get("exact_pf") else "whole data set"
        axes.axhline(value, color="black", linestyle="--", linewidth=1, label=label)
