"""What a changed job costs with `reuse`, on the papers' problems of up to ten variables."""

import tempfile
from typing import Any

import numpy as np

import hpcrel
from verification.cases import FIRST_SEED, UNMEASURED, Cases, Record, shown, table, tables_of

SEEDS = 3
CHANGES = {"spread": "A CoV", "limit": "A limit in g", "resistance": "An input that only g uses"}
FACTOR = 1.1
BIAS = {"distribution": "lognormal", "mean": 1, "std": 0.02}


def _au_beck(limit: float, product: float, system: str) -> tuple[dict[str, str], str]:
    responses = {"first": "x2 - exp(-x1**2/10) - (x1/5)**4", "second": "x1*x2"}
    return responses, f"{system}({limit}*limit*bias - first, {product}*limit*bias - second)"


def _two_dof(name: str) -> tuple[dict[str, str], str]:
    return {"force": tables_of(name)["model"]["formula"].split("-", 1)[1]}, "limit*Fs - force"


# Each problem's responses and g. `limit` is a constant of 1. Where the paper has no input that only
# g uses, `bias` is added as one.
WITH_RESPONSES = {
    "parabola_2": ({"demand": "x1 - x2**2"}, "3*limit*bias - demand"),
    "parabola_10": ({"squares": "sum(y**2)"}, "limit*squares - x1"),
    "parallel_system": _au_beck(2, 4.5, "max"),
    "four_branch": (
        {"along": "(x1 + x2)/sqrt(2)", "across": "x1 - x2"},
        "min(3*limit*bias + 0.1*across**2 - abs(along), 7/sqrt(2)*limit*bias - abs(across))",
    ),
    "oscillator": (
        {"swing": "2*F1/(c1 + c2)*sin(sqrt((c1 + c2)/m)*t1/2)"},
        "3*limit*r - abs(swing)",
    ),
    "roof_truss": ({"sag": "q*l**2/2*(3.81/(Ac*Ec) + 1.13/(As*Es))"}, "0.03*limit*bias - sag"),
    "dkd_parabola": ({"demand": "x2 + 0.5*(x1 - 0.1)**2"}, "5*limit*bias - demand"),
    "rackwitz_2": ({"total": "sum(x)"}, "(2 + 0.6*sqrt(2))*limit*bias - total"),
    "au_beck_3": _au_beck(2, 4.5, "min"),
    "au_beck_4": _au_beck(3, 8, "min"),
    "au_beck_5": _au_beck(4, 12.5, "min"),
    **{name: _two_dof(name) for name in ("two_dof_15", "two_dof_21.5", "two_dof_27.5")},
}

INTRODUCTION = f"""## Reuse

Each of the papers' {len(WITH_RESPONSES)} problems of up to ten variables is written with responses
and run, with {SEEDS} seeds. One thing is then raised by 10%, and the job is run again, with
[`reuse`](reuse.md) and without. The CoV is that of the first input. Calls are medians over the
problems. The reference values come from importance sampling to a CoV of 0.5%.
"""


def job(problem: str, change: str | None) -> dict[str, Any]:
    responses, g = WITH_RESPONSES[problem]
    inputs = dict(tables_of(problem)["inputs"]) | ({"bias": BIAS} if "bias" in g else {})
    own = next(name for name in ("bias", "Fs", "r", "x1") if name in inputs)
    if change == "spread":
        name = next(name for name in inputs if name != own)
        inputs[name] = inputs[name] | {"std": FACTOR * inputs[name]["std"]}
    elif change == "resistance":
        inputs[own] = inputs[own] | {key: FACTOR * inputs[own][key] for key in ("mean", "std")}
    limit = FACTOR if change == "limit" else 1.0
    return {"inputs": inputs | {"limit": limit}, "model": responses, "g": g}


def reference(problem: str) -> Record:
    options = {"method": "importance-sampling", "target_cov": 0.005, "max_calls": 10**7}
    return {change: hpcrel.run(**job(problem, change), **options).pf for change in CHANGES}


def run(problem: str, seed: int) -> Record:
    def outcome(change: str, **options: Any) -> Record:
        result = hpcrel.run(**job(problem, change), seed=seed, **options)
        return {"new": result.calls - result.calls_reused, "ci95": result.ci95}

    with tempfile.TemporaryDirectory() as first:
        hpcrel.run(**job(problem, None), seed=seed, out=first)
        return {c: {"warm": outcome(c, reuse=first), "cold": outcome(c)} for c in CHANGES}


def sections(cases: Cases) -> list[str]:
    exact = {name: cases.get("reuse-reference", reference, name) for name in WITH_RESPONSES}
    runs = {
        name: [cases.get("reuse", run, name, seed=FIRST_SEED + i) for i in range(SEEDS)]
        for name in WITH_RESPONSES
    }
    measured = [name for name in runs if exact[name] and None not in runs[name]]
    rows = [] if measured else [[title, *[UNMEASURED] * 4] for title in CHANGES.values()]
    for change, title in CHANGES.items() if measured else ():
        calls, covered = [], []
        for kind in ("warm", "cold"):
            found = {name: [record[change][kind] for record in runs[name]] for name in measured}
            medians = [np.median([one["new"] for one in found[name]]) for name in measured]
            calls.append(shown(np.median(medians), ".0f"))
            holds = [
                bool(one["ci95"] and one["ci95"][0] <= exact[name][change] <= one["ci95"][1])
                for name in measured
                for one in found[name]
            ]
            covered.append(f"{sum(holds)}/{len(holds)}")
        rows.append([title, *calls, *covered])
    header = "Changed, New calls with reuse, Without, Covered with reuse, Without"
    return [INTRODUCTION, table(header, rows)]
