"""A run's folder: whose run it holds, and how that run stands."""

import errno
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hpcrel._errors import InvalidInput
from hpcrel._files import read_json, write_json
from hpcrel.store.claim import Claim, last_attempt
from hpcrel.store.journal import TASK_MARK, Journal, call_type
from hpcrel.store.result import Result
from hpcrel.store.run_file import read_result, read_usage

Identity = Mapping[str, str]
"""The named parts of a job that a resumed run must share with the stored one."""

_VARIES = "changes while the model runs"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.run_file = path / "run.h5"
        self.journal_folder = path / "journal"
        self._manifest = self.journal_folder / "manifest.json"

    def check(self, identity: Identity) -> int:
        """Refuse a folder that holds another job's run. Returns the evaluations stored."""
        if self.path.exists() and not self.path.is_dir():
            raise self._refusal("is a file, not a folder")
        manifest = read_json(self._manifest)
        if manifest is None:
            if self.run_file.exists() or self._journal_files():
                raise self._refusal("holds a run whose journal/manifest.json is missing or damaged")
            return 0
        # With nothing to lose, a model that failed at its first call may be mended in place.
        if (changes := _changes(manifest["identity"], identity)) and self._holds_work():
            raise self._refusal(f"holds a run of another job, left as it is. Changed: {changes}")
        return self.journal().count_finished()

    def claim(self, identity: Identity, job: dict[str, Any], layout: tuple[int, int, int]) -> Claim:
        """Begin an attempt. `layout` holds the arguments of `call_type`."""
        if not self._holds(identity):
            self.check(identity)
        try:
            self.journal_folder.mkdir(parents=True, exist_ok=True)
            claim = Claim(self.journal_folder)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):  # no fault of the input
                raise OSError(error.errno, error.strerror, str(self.path)) from error
            raise self._refusal(f"cannot be written to ({error.strerror})") from error
        try:
            if not self._holds(identity):
                self.check(identity)
                self._begin(identity, job, layout)
            for stale in self.journal_folder.glob(f"*{TASK_MARK}"):
                stale.unlink(missing_ok=True)
        except BaseException:
            claim.release({})
            raise
        return claim

    def stop_comparing(self, parts: set[str]) -> None:
        """Stop comparing parts of the identity that turned out to be the model's working state."""
        if parts and (manifest := read_json(self._manifest)):
            manifest["identity"] |= dict.fromkeys(parts, _VARIES)
            write_json(self._manifest, manifest)

    def journal(self) -> Journal:
        manifest = read_json(self._manifest)
        assert manifest is not None
        return Journal(self._journal_files(), call_type(*manifest["layout"]))

    def inner_folders(self) -> list["RunFolder"]:
        """Those of the runs of repeats or of a study."""
        patterns = ("seed-*", "*/seed-*")
        return [RunFolder(path) for pattern in patterns for path in self.path.glob(pattern)]

    def status(self) -> dict[str, Any]:
        """The keys of a result. `status` may also be `running`; a killed run is `interrupted`.

        A parallel run adds `workers`.
        """
        manifest = read_json(self._manifest)
        if manifest is None:
            if self.run_file.exists():
                usage = read_usage(self.run_file)
                return read_result(self.run_file).to_dict() | ({"workers": usage} if usage else {})
            problem = "holds no run. Give the folder that 'hpcrel run' wrote."
            raise InvalidInput(problem, file=str(self.path))
        _, claim = last_attempt(self.journal_folder)
        job, progress = manifest["job"], claim.get("progress", {})
        known = Result(status="interrupted", method=job["method"]["name"], seed=job["seed"])
        state: dict[str, Any] = known.to_dict() | progress
        if claim["alive"]:
            return state | {"status": "running"}
        if "status" in progress:
            return state
        killed = ["The run was killed. Run the same command to continue."]
        return state | {"calls": self.journal().count_finished(), "warnings": killed}

    def _holds(self, identity: Identity) -> bool:
        manifest = read_json(self._manifest)
        return manifest is not None and not _changes(manifest["identity"], identity)

    def _holds_work(self) -> bool:
        """A run on a data set journals no call, and repeats keep theirs in folders inside."""
        if read_json(self._manifest) and self.journal().count_finished():
            return True
        if self.run_file.exists():
            result = read_result(self.run_file)
            if result.status in ("converged", "incomplete") and result.calls > result.calls_failed:
                return True
        return any(inner._holds_work() for inner in self.inner_folders())

    def _begin(self, identity: Identity, job: dict[str, Any], layout: tuple[int, int, int]) -> None:
        for failed_calls_only in self._journal_files():
            failed_calls_only.unlink()
        write_json(self._manifest, {"identity": dict(identity), "layout": layout, "job": job})

    def _journal_files(self) -> list[Path]:
        return sorted(self.journal_folder.glob("*.journal"))

    def _refusal(self, cause: str) -> InvalidInput:
        return InvalidInput(f"{cause}. Choose another folder with --out.", file=str(self.path))


def _changes(stored: Identity, wanted: Identity) -> str:
    parts = sorted(stored.keys() | wanted.keys())
    return ", ".join(p for p in parts if stored.get(p) not in (wanted.get(p), _VARIES))
