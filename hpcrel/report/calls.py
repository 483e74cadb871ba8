"""Figures of the model's calls: what they gave, and when they ran."""

from collections.abc import Iterator

import numpy as np

from hpcrel._arrays import Floats
from hpcrel.report import drawing
from hpcrel.report.drawing import BLUE, CALLS, GREY, RED, Chart, Style, new_axes, thinned
from hpcrel.report.stored import StoredRun, with_unit

_SPANS = 120
_VISIBLE_SHARE = 0.02
_TIME_UNITS = ((7200, 3600, "h"), (300, 60, "min"), (0, 1, "s"))


def values(run: StoredRun) -> Iterator[Chart]:
    """For a run whose estimates tell too little."""
    g = run.g
    is_told = run.result["status"] == "converged" and not run.result["calls_failed"]
    if is_told or not len(g) or "data" in run.job:
        return
    figure, axes = new_axes(CALLS, with_unit("g", run.g_unit))
    for rows, label, colour, mark in ((g > 0, "safe", BLUE, "."), (g <= 0, "failure", RED, "^")):
        if len(shown := thinned(np.flatnonzero(rows))):
            axes.plot(shown + 1, g[shown], mark, color=colour, markersize=4, label=label)
    if len(shown := thinned(np.flatnonzero(np.isnan(g)))):
        style: Style = {"transform": axes.get_xaxis_transform(), "label": "failed call"}
        axes.plot(shown + 1, np.full(len(shown), 0.02), "x", color="black", **style)
    axes.axhline(0, color=GREY, linewidth=1)
    sizes = np.abs(g[np.isfinite(g) & (g != 0)])
    if len(sizes) and sizes.max() > 100 * (usual := float(np.median(sizes))):
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
    drawing.count_scale(axes.xaxis)
    drawing.legend(figure)
    caption = f"{len(g):,} stored calls, of which {np.count_nonzero(g <= 0):,} gave g ≤ 0."
    yield Chart("calls", "What the model gave", caption, figure)


def workers(run: StoredRun) -> Iterator[Chart]:
    timed = run.arrays["started"] > 0
    # The points of one vectorised call share its start, and each has a share of its time.
    starts, call = np.unique(run.arrays["started"][timed], return_inverse=True)
    seconds = np.bincount(call, run.arrays["seconds"][timed]).astype(float)
    if len(starts) < 2 or not seconds.any():
        return
    starts, restarts = _end_to_end(starts, seconds, run.attempts)
    total = float((starts + seconds).max())
    if "workers" not in run.result and seconds.sum() < _VISIBLE_SHARE * total:
        return
    edges = np.linspace(0, total, _SPANS + 1)
    busy = np.diff(_time_since(starts, edges) - _time_since(starts + seconds, edges)) / edges[1]
    scale, unit = next((scale, unit) for least, scale, unit in _TIME_UNITS if total >= least)
    figure, axes = new_axes(f"time since the first call [{unit}]", "busy workers [count]", 2.7)
    axes.stairs(busy, edges / scale, fill=True, color=BLUE, label="in the model")
    count = run.result.get("workers", {}).get("count") or max(1, round(float(busy.max())))
    if "workers" in run.result:
        axes.axhline(count, color="black", linestyle="--", linewidth=1, label="available")
    for restart in restarts:
        axes.axvline(restart / scale, color=RED, linewidth=1, label="resumed")
    axes.set(xlim=(0, total / scale), ylim=(0, 1.08 * max(count, busy.max())))
    drawing.count_scale(axes.yaxis)
    drawing.legend(figure)
    caption = (
        f"The stored calls took {seconds.sum() / scale:.3g} {unit} of model time within "
        f"{total / scale:.3g} {unit}. In the gaps, the surrogate is fitted or sampled, or work is "
        "being dealt out."
    )
    if restarts:
        caption += " The time between attempts is left out."
    yield Chart("workers", "Worker use", caption, figure)


def _end_to_end(
    starts: Floats, seconds: Floats, attempts: list[float]
) -> tuple[Floats, list[float]]:
    """Starts from zero without the pauses between attempts, and where later attempts begin."""
    attempt, moved, ends = np.searchsorted(attempts[1:], starts), np.empty(len(starts)), [0.0]
    for number in np.unique(attempt):
        own = attempt == number
        moved[own] = starts[own] - starts[own].min() + ends[-1]
        ends.append(float((moved[own] + seconds[own]).max()))
    return moved, ends[1:-1]


def _time_since(events: Floats, times: Floats) -> Floats:
    """At each time, the sum over the earlier events of how long ago they were."""
    events = np.sort(events)
    passed = np.searchsorted(events, times)
    return np.asarray(passed * times - np.append(0, np.cumsum(events))[passed])
