"""The default method beside the papers and the peers."""

import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import hpcrel
from verification import peers
from verification.cases import FIRST_SEED, PUBLISHED, Cases, Record, shown, table
from verification.own_problems import DEVELOPMENT, HELD_OUT
from verification.papers import OUR_NAMES, PAPERS
from verification.subjects import OWN, dimension, exact_pf, subject, target_cov

OWN_METHODS = {method for method, _, _ in PAPERS.values()}
OF_THE_PAPERS = [name for _, names, _ in PAPERS.values() for name in names]
LARGE_BATCH, LARGE_BATCH_SEEDS = 32, 3
# Seeds, and the most variables. Past those the peers' Kriging takes many minutes a run.
PEERS = {
    "openturns-kriging": (2, 10),
    "pystra-kriging": (2, 10),
    "openturns-subset": (3, 100),
    "pystra-subset": (2, 100),
}

INTRODUCTION = """## The default method

[`auto`](auto.md) with one setting, over 20 seeds, or 10 from 50 variables up. Our own problems are
synthetic (`scripts/verification/own_problems.py`); each seed rotates and rescales them anew. The
held-out ones were first run after the method was designed. *Off* counts converged runs that are
wrong by more than 20%. Seconds are processor time on one thread, and do depend on the hardware:
these are from a 2-core AMD EPYC virtual machine.
"""
PEERS_INTRODUCTION = f"""### Beside OpenTURNS and Pystra

Each cell holds mean calls / mean over exact / runs whose interval holds the exact value. OpenTURNS
1.28 and Pystra 2.0 get each problem in standard normal space. Their active Kriging is run on the
papers' problems of up to 10 variables, with the U function and subset sampling, until beta is known
to {peers.BETA_TOLERANCE:.0%} or {peers.ADDED_POINTS} points are added. Its interval is that of the
sampling alone. Their subset simulation has {peers.SAMPLES_A_LEVEL:,} samples a level in OpenTURNS,
and {peers.SAMPLES_A_LEVEL_IN_PYSTRA:,} in Pystra, which loops in Python. A run gives no answer if
it raises an error or takes over {peers.MOST_SECONDS["kriging"]} s, or
{peers.MOST_SECONDS["subset"]} s for subset simulation. With so few seeds, judge whole columns.
"""


def run(problem: str, seed: int, **options: Any) -> Record:
    given = subject(problem, seed)
    options |= {"vectorized": problem in OWN, "target_cov": target_cov(problem)}
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = hpcrel.run(given.inputs, given.model, seed=seed, out=folder, **options)
        seconds = time.process_time() - start
        with h5py.File(Path(folder) / "run.h5") as file:
            rounds = len(np.unique(file["doe/round"]))
    keys = ("status", "pf", "cov", "ci95", "calls", "warnings", "details")
    return {key: getattr(result, key) for key in keys} | {"seconds": seconds, "rounds": rounds}


class Runs:
    def __init__(self, records: list[Record]) -> None:
        self.records = records

    @classmethod
    def of(
        cls, cases: Cases, label: str, measure: Any, problem: str, seeds: int, **more: Any
    ) -> "Runs":
        """Empty until every seed is measured."""
        found = [
            cases.get(label, measure, problem, seed=FIRST_SEED + i, **more) for i in range(seeds)
        ]
        exact = exact_pf(problem)
        return cls([] if None in found else [record | {"exact": exact} for record in found])

    def __len__(self) -> int:
        return len(self.records)

    def column(self, key: str) -> Any:
        return np.array([record[key] for record in self.records], dtype=float)

    @property
    def ratios(self) -> Any:
        return np.nan_to_num(self.column("pf")) / self.column("exact")

    @property
    def covered(self) -> int:
        return sum(
            bool(r["ci95"] and r["ci95"][0] <= r["exact"] <= r["ci95"][1]) for r in self.records
        )

    @property
    def converged(self) -> Any:
        return np.array([record["status"] == "converged" for record in self.records])

    @property
    def off(self) -> int:
        return int(np.sum(self.converged & (np.abs(self.ratios - 1) > 0.2)))

    def cells(self) -> list[str]:
        if not self:
            return [""] * 8
        return [
            shown(self.column("calls").mean(), ",.0f"),
            shown(self.ratios.mean(), ".3f"),
            shown(self.ratios.std(ddof=1) / self.ratios.mean(), ".1%"),
            shown(np.sqrt(np.nanmean(self.column("cov") ** 2)), ".1%"),
            f"{self.covered}/{len(self)}",
            str(self.converged.sum()),
            str(self.off),
            shown(np.median(self.column("seconds")), ".1f"),
        ]

    def in_brief(self) -> str:
        if not self:
            return ""
        answered = Runs([record for record in self.records if "error" not in record])
        lost = f"{len(self) - len(answered)} gave no answer"
        if not answered:
            return lost
        brief = f"{answered.column('calls').mean():,.0f} / {answered.ratios.mean():.3g} / "
        return brief + f"{self.covered} of {len(self)}" + f" ({lost})" * (len(answered) < len(self))


def _pooled(many: list[Runs]) -> Runs:
    return Runs([record for runs in many for record in runs.records])


def _published_calls(problem: str) -> int | None:
    """The best count for the paper's own method."""
    own = (row for row in PUBLISHED if OUR_NAMES.get(row["method"]) in OWN_METHODS)
    return min((int(row["calls"]) for row in own if row["problem"] == problem), default=None)


def _totals(groups: dict[str, list[str]], ours: dict[str, Runs]) -> str:
    rows = []
    for title, names in (groups | {"All": list(ours)}).items():
        if runs := _pooled([ours[name] for name in names]):
            worst = min(ours[name].covered / len(ours[name]) for name in names if ours[name])
            shares = (runs.covered / len(runs), worst, runs.converged.mean())
            off = f"{runs.off} ({runs.off / runs.converged.sum():.1%})"
            measured = f"{sum(bool(ours[name]) for name in names)} of {len(names)}"
            rows.append([title, measured, str(len(runs)), *(shown(s, ".1%") for s in shares), off])
    return table("Problems, Measured, Runs, Covered, On the worst, Converged, Off", rows)


def _costs(cases: Cases, ours: dict[str, Runs]) -> str:
    counted = [name for name in OF_THE_PAPERS if _published_calls(name) and name != "monopile"]
    ratios = [ours[n].column("calls").mean() / _published_calls(n) for n in counted if ours[n]]
    small = [name for name in ours if dimension(name) <= 10]
    batched = _pooled(
        [Runs.of(cases, "auto-batch", run, n, LARGE_BATCH_SEEDS, batch=LARGE_BATCH) for n in small]
    )
    rows = []
    if ratios:
        title = f"Calls over the best published count, on {len(ratios)} problems"
        rows.append([f"{title}: geometric mean", f"{np.exp(np.mean(np.log(ratios))):.2f}"])
        rows.append(["The same: largest", f"{max(ratios):.2f}"])
    if batched:
        title = f"Median rounds with `batch = {LARGE_BATCH}`, up to 10 variables"
        note = f"{len(batched)} runs, of which {batched.covered} covered"
        rows.append([title, f"{np.median(batched.column('rounds')):.0f} ({note})"])
    for title, sizes in {"up to 20": range(21), "at 100": [100]}.items():
        if runs := _pooled([runs for name, runs in ours.items() if dimension(name) in sizes]):
            rows.append(
                [f"Median seconds {title} variables", f"{np.median(runs.column('seconds')):.1f}"]
            )
    return table("Cost, Measured", rows)


def _beside_peers(cases: Cases, ours: dict[str, Runs]) -> str:
    rows = []
    for name, runs in ours.items():
        rows.append([name, runs.in_brief()])
        for peer, (seeds, most) in PEERS.items():
            is_run = dimension(name) <= most and not (peer.endswith("kriging") and name in OWN)
            found = Runs.of(cases, f"peer-{peer}", peers.run, name, seeds * is_run, peer=peer)
            rows[-1].append(found.in_brief())
    return table(
        "Problem, `auto`, OpenTURNS Kriging, Pystra Kriging, OpenTURNS subset, Pystra subset", rows
    )


def _description(name: str) -> list[str]:
    about = OWN[name].difficulty if name in OWN else shown(_published_calls(name), ",.0f")
    return [name, str(dimension(name)), f"{exact_pf(name):.3g}", about]


def sections(cases: Cases) -> list[str]:
    groups = {"Of the papers": OF_THE_PAPERS, "Our own": [*DEVELOPMENT], "Held out": [*HELD_OUT]}
    ours = {
        name: Runs.of(
            cases,
            "auto-held" if name in HELD_OUT else "auto",
            run,
            name,
            10 if dimension(name) >= 50 else 20,
        )
        for names in groups.values()
        for name in names
    }
    parts = [INTRODUCTION, _totals(groups, ours), _costs(cases, ours)]
    for title, names in groups.items():
        rows = [[*_description(name), *ours[name].cells()] for name in names]
        fourth = "Difficulty" if names[0] in OWN else "Paper's calls"
        header = f"Problem, Variables, Pf, {fourth}, Calls, Mean, Scatter, CoV, Covered, Done, Off"
        parts += [f"### {title}\n", table(f"{header}, Seconds", rows)]
    return [*parts, PEERS_INTRODUCTION, _beside_peers(cases, ours)]
