"""Each paper's tables, with our counterpart to each row. published.csv holds their figures."""

import math
from collections.abc import Iterator
from typing import Any

import hpcrel
from verification.cases import (
    FIRST_SEED,
    PUBLISHED,
    ROOT,
    UNMEASURED,
    Cases,
    Record,
    model_of,
    shown,
    table,
    tables_of,
)

BASELINE_SEEDS = 5
MOST_CALLS = 2_000_000

PAPERS = {
    "Metamodel Line Sampling (Depina et al. 2016)": (
        "mls",
        ["parabola_2", "parabola_10", "parabola_100", "parallel_system", "monopile"],
        "The parabolas' published counts take one call for a line and none for the direction. "
        "Ours count every call, and leave the trend to the default.",
    ),
    "The unbiased metamodel method (Xue et al. 2017)": (
        "unbiased-metamodel",
        ["four_branch", "oscillator", "roof_truss"],
        "The CoV of Monte Carlo on Kriging or HDMR leaves out the surrogate's error.",
    ),
    "Meta-IS (Dubourg et al. 2013)": (
        "meta-is",
        [
            *("dkd_parabola", "rackwitz_2", "rackwitz_50", "rackwitz_100"),
            *("au_beck_3", "au_beck_4", "au_beck_5"),
            *("two_dof_15", "two_dof_21.5", "two_dof_27.5"),
        ],
        "The Rackwitz problems aim at 2%, as published. Published CoVs are upper bounds.",
    ),
    "Limit State Sampling (Depina, Eiksund, Le and Fenton)": (
        "limit-state-sampling",
        ["two-layer-pile"],
        "The pile is adapted, because the published one fails with certainty; so there is no "
        "published figure to compare. The CoV leaves out the classifier's error.",
    ),
}
OUR_NAMES = {
    "MLS": "mls",
    "MLS; linear trend": "mls",
    "MLS; quadratic trend": "mls",
    "unbiased metamodel": "unbiased-metamodel",
    "Meta-IS": "meta-is",
    "line sampling": "line-sampling",
    "subset simulation": "subset",
    "Monte Carlo": "monte-carlo",
    "Kriging": "monte-carlo",
    "second-order HDMR": "monte-carlo",
    "importance sampling": "importance-sampling",
    "design-point importance sampling": "importance-sampling",
    "directional sampling": "directional",
    "FORM": "form",
    "GLaM": "glam",
    "SPCE": "spce",
}


def run(problem: str, **arguments: Any) -> Record:
    tables = tables_of(problem)
    common = {"seed": FIRST_SEED, "exact_pf": tables["exact_pf"], **arguments}
    if "data" in tables:
        data = tables["data"] | {"file": ROOT / "jobs" / tables["data"]["file"]}
        return hpcrel.run(data=data, **common).to_dict()
    latent = tables["model"].get("latent", ())
    return hpcrel.run(tables["inputs"], model_of(problem), latent=latent, **common).to_dict()


def published_cells(row: dict[str, str], exact: float) -> list[str]:
    share = row["pf"] and float(row["pf"]) / exact
    return [shown(share, ".3f"), shown(row["cov"], ".1%"), shown(row["calls"], ",.0f")]


def repeated_case(problem: str, row: dict[str, str], own: str) -> dict[str, Any] | None:
    """Our counterpart to a published row."""
    method, calls = OUR_NAMES.get(row["method"], row["method"]), int(row["calls"] or 0)
    if method != own and (row["method"] not in OUR_NAMES or calls > MOST_CALLS):
        return None
    variables = sum(one.get("size", 1) for one in tables_of(problem)["inputs"].values())
    judged = method == own or (method == "subset" and problem.startswith(("au_beck_4", "two_dof")))
    case: dict[str, Any] = {"method": method}
    case["repeats"] = (10 if variables >= 50 else 30) if judged else BASELINE_SEEDS
    if problem.startswith("rackwitz") and method != "form":
        case["target_cov"] = 0.02
    if row["method"] == "Kriging":
        case |= {"surrogate": "kriging", "train_size": calls}
    elif row["method"] == "second-order HDMR":
        case["surrogate"] = "hdmr"
    elif method != own and method != "form":
        case["max_calls"] = calls if method == "subset" else MOST_CALLS
    return case


def deterministic_rows(cases: Cases, problem: str, own: str) -> Iterator[list[str]]:
    exact = tables_of(problem)["exact_pf"]
    rows = [row for row in PUBLISHED if row["problem"] == problem]
    rows.sort(key=lambda row: OUR_NAMES.get(row["method"]) != own)
    yield [f"**{problem}**, Pf = {exact:.4g}"] + [""] * 10
    for row in rows or [{"method": own, "pf": "", "cov": "", "calls": ""}]:
        case = repeated_case(problem, row, own)
        result = case and cases.get(case["method"], run, problem, **case)
        ours = [UNMEASURED if case else ""] * 7
        if result:
            details = result["details"]
            pf = sorted(run["pf"] or 0 for run in details["runs"])
            median = (pf[len(pf) // 2] + pf[(len(pf) - 1) // 2]) / 2
            ours = [
                shown(result["pf"] and result["pf"] / exact, ".3f"),
                shown(median / exact, ".3f"),
                shown(details["scatter"], ".1%"),
                shown(details["reported_cov"], ".1%"),
                shown(details["coverage"], ".0%"),
                shown(details["mean_calls"], ",.0f"),
                f"{details['converged']}/{details['repeats']}",
            ]
        yield [row["method"].replace(";", ","), *published_cells(row, exact), *ours]


def study_rows(cases: Cases, problem: str) -> Iterator[list[str]]:
    exact = tables_of(problem)["exact_pf"]
    # The paper's wind figures are on its own data, whose frequency of failure is 1.022e-2.
    reference = 1.022e-2 if problem == "wind" else exact
    rows = [row for row in PUBLISHED if row["problem"] == problem]
    if problem != "stochastic_beam":
        rows.append({"method": "al-spce", "pf": "", "cov": "", "calls": "1000"})
    title = "wind, synthetic data" if problem == "wind" else problem
    yield [f"**{title}**, Pf = {exact:.4g}"] + [""] * 10
    for row in sorted(rows, key=lambda row: int(row["calls"])):
        method, size = OUR_NAMES.get(row["method"], row["method"]), int(row["calls"])
        study = {"methods": [method], "sizes": [size], "repeats": 10 if size > 10_000 else 50}
        ours = [UNMEASURED] * 7
        if result := cases.get(f"study-{method}", run, problem, study=study):
            (found,) = result["study"]
            # The standard error of a median, for normal scatter.
            error = found["cov"] and math.sqrt(math.pi / 2 / found["repeats"]) * found["cov"]
            ours = [
                shown(found["median_pf"] / exact, ".3f"),
                shown(error, ".3f"),
                *(shown(found[key], ".1%") for key in ("cov", "rmse")),
                shown(found["coverage"], ".0%"),
                *(str(found[key]) for key in ("doubted", "failed")),
            ]
        share, cov, calls = published_cells(row, reference)
        yield [row["method"], calls, share, cov, *ours]


def sections(cases: Cases) -> list[str]:
    parts = []
    header = "Method, Paper: Pf, CoV, calls, Ours: mean, median, scatter, CoV, covered, calls, done"
    for title, (own, problems, note) in PAPERS.items():
        rows = [row for problem in problems for row in deterministic_rows(cases, problem, own)]
        parts += [f"## {title}\n\n{note}\n", table(header, rows)]
    problems = ["stochastic_rs", "stochastic_beam", "wind"]
    parts += [
        "## Stochastic emulators (Pires et al. 2024)\n\n"
        "Each row is 50 repeats, or 10 at 50,000 runs. *Doubted* runs ended `incomplete`, for too "
        "few failures or a poor held-out check of the tail, and still count. Our wind data are "
        "synthetic (`hpcrel data synthetic-wind jobs/wind-synthetic.h5`), so those rows are no "
        "comparison with the paper's, which are on its own data. These seeds flatter `al-spce` on "
        "them, and the paper's SPCE scatter on the beam is below what an unbiased fit can reach: "
        "see [what the runs can tell](emulators.md#what-the-runs-can-tell).\n",
        table(
            "Method, Runs, Paper: median, scatter, Ours: median, its error, scatter, RMS error, "
            "covered, doubted, failed",
            [row for problem in problems for row in study_rows(cases, problem)],
        ),
    ]
    return parts
