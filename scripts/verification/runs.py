"""Runs of one problem over several seeds, and their cells in a table."""

import itertools
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import hpcrel
from verification.cases import FIRST_SEED, UNMEASURED, Cases, Record, shown
from verification.subjects import OWN, exact_pf, subject, target_cov

COLUMNS = "Calls, Mean, Scatter, CoV, Covered, Done, Off, Seconds"


def run(problem: str, seed: int, **options: Any) -> Record:
    given = subject(problem, seed)
    options |= {"vectorized": problem in OWN, "target_cov": target_cov(problem)}
    return timed(inputs=given.inputs, model=given.model, seed=seed, **options)


def timed(**job: Any) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = hpcrel.run(**job, out=folder)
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
        """Empty until every seed that is wanted is measured. Later seeds count if they are."""
        wanted = min(seeds, cases.most_seeds or seeds)
        found = [
            cases.get(label, measure, problem, is_wanted=i < wanted, seed=FIRST_SEED + i, **more)
            for i in range(seeds)
        ]
        records = [
            record | {"exact": exact_pf(problem)} for record in itertools.takewhile(bool, found)
        ]
        return cls(records if len(records) >= wanted else [])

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
            return [UNMEASURED] * 8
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
            return UNMEASURED
        answered = Runs([record for record in self.records if "error" not in record])
        lost = f"{len(self) - len(answered)} gave no answer"
        if not answered:
            return lost
        brief = f"{answered.column('calls').mean():,.0f} / {answered.ratios.mean():.3g} / "
        return brief + f"{self.covered} of {len(self)}" + f" ({lost})" * (len(answered) < len(self))


def pooled(many: Iterable[Runs]) -> Runs:
    return Runs([record for runs in many for record in runs.records])
