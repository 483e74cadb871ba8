"""Measurements that are kept in build/verification, and the tables that show them."""

import csv
import hashlib
import json
import math
import tomllib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import hpcrel

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "build" / "verification"
PUBLISHED = list(csv.DictReader(Path(__file__).with_name("published.csv").read_text().splitlines()))
FIRST_SEED = 1
UNMEASURED = "(unmeasured)"
"""A cell whose cases are not in the cache. The page keeps what it had there."""

Record = dict[str, Any]


class Cases:
    def __init__(self, most_seeds: int | None = None) -> None:
        self.most_seeds = most_seeds
        self.missing: dict[Path, Callable[[], Record]] = {}

    def get(
        self,
        label: str,
        measure: Callable[..., Record],
        problem: str,
        *,
        is_wanted: bool = True,
        **arguments: Any,
    ) -> Record | None:
        """None if the case is not measured yet."""
        digest = hashlib.sha256(json.dumps(arguments, sort_keys=True).encode()).hexdigest()[:8]
        path = CACHE / f"{label}-{problem}-{digest}.json"
        if path.exists():
            return json.loads(path.read_text())
        if is_wanted:
            self.missing[path] = partial(measure, problem, **arguments)
        return None

    def measure(self, starts: list[str], processes: int) -> None:
        CACHE.mkdir(parents=True, exist_ok=True)
        chosen = [path for path in self.missing if path.name.startswith(tuple(starts or [""]))]
        with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
            paths = {pool.submit(self.missing[path]): path for path in chosen}
            for future in as_completed(paths):
                path = paths[future]
                print(path.stem, repr(future.exception() or "done"), flush=True)
                if future.exception() is None:
                    draft = path.with_suffix(".draft")
                    draft.write_text(json.dumps(future.result()))
                    draft.replace(path)


@cache
def tables_of(problem: str) -> Record:
    if problem in hpcrel.problems():
        return hpcrel.problems()[problem]
    name = "wind-study" if problem == "wind" else problem
    return tomllib.loads((ROOT / "jobs" / f"{name}.toml").read_text())


def model_of(problem: str) -> Any:
    model = tables_of(problem)["model"]
    return model.get("formula") or hpcrel.Pile(**model["pile"])


def table(header: str, rows: list[list[str]]) -> str:
    lines = [header.split(", "), ["---"] * len(header.split(", ")), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) + "\n"


def shown(value: Any, form: str) -> str:
    return "" if value in (None, "") or math.isnan(float(value)) else format(float(value), form)
