"""The `[dask]` table: a scheduler that is running already, or workers as SLURM jobs."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Spec
from hpcrel.job.tables.slurm import SlurmTable, Word
from hpcrel.runtime.backends.dask.backend import Cluster
from hpcrel.runtime.backends.dask.existing import ExistingScheduler
from hpcrel.runtime.backends.dask.slurm import WorkerJobs

_TLS_KEYS = ("tls_ca", "tls_cert", "tls_key")


class DaskTable(Spec):
    scheduler: Annotated[str, Field(min_length=1)] | None = None
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    jobs: Count | None = None
    interface: Word | None = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        given = [key for key in _TLS_KEYS if getattr(self, key)]
        if self.jobs and (self.scheduler or given):
            raise InvalidInput(
                "starts a scheduler with certificates of its own; remove "
                f"{'scheduler' if self.scheduler else given[0]} or jobs.",
                "jobs",
            )
        if self.interface and not self.jobs:
            raise InvalidInput("is only for workers that hpcrel starts; add jobs.", "interface")
        if given and (missing := [key for key in _TLS_KEYS if key not in given]):
            raise InvalidInput(f"is needed with {given[0]}; add it.", missing[0])
        return self

    def relative_to(self, folder: Path) -> Self:
        paths = {key: folder / path for key in _TLS_KEYS if (path := getattr(self, key))}
        if self.scheduler and "://" not in self.scheduler:
            paths["scheduler"] = str(folder / self.scheduler)
        return self.model_copy(update=paths)

    def cluster(self, slurm: SlurmTable, out: Path, scheduler: str | None) -> Cluster:
        """`scheduler` takes the place of the table's own, and of `jobs`."""
        if scheduler := scheduler or self.scheduler:
            files = {key: path for key in _TLS_KEYS if (path := getattr(self, key))}
            return ExistingScheduler(scheduler, files)
        if self.jobs is None:
            raise InvalidInput("give scheduler or jobs, or run with --scheduler.", "dask")
        request = slurm.request({"no-requeue": None})
        folder = out.absolute() / "workers"
        return WorkerJobs(self.jobs, slurm.tasks, request, slurm.srun, folder, self.interface)
