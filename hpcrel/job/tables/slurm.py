"""The `[slurm]` table: what one SLURM job asks for."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcrel._errors import InvalidInput
from hpcrel._spec import Count, Spec, Whole
from hpcrel.runtime.slurm.sbatch import Request, one_line

_SAVE_SECONDS = 120
_OPTION_OF_KEY = {
    "tasks": "ntasks",
    "cpus_per_task": "cpus-per-task",
    "memory_per_cpu": "mem-per-cpu",
    "time": "time",
    "partition": "partition",
    "account": "account",
}
_REMEDY_FOR_OPTION = {
    **{option: f"Use the key {key}." for key, option in _OPTION_OF_KEY.items()},
    **dict.fromkeys(("signal", "open-mode"), "Remove it; save_seconds says when to stop."),
    **dict.fromkeys(("requeue", "no-requeue"), "Use the key max_requeues."),
    **dict.fromkeys(("output", "array", "wrap"), "Remove it, or write your own sbatch file."),
}


def _seconds(time: str) -> int:
    match = re.fullmatch(r"(?:(\d{1,4})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", time, re.ASCII)
    days, hours, minutes, seconds = map(int, match.groups("0")) if match else (0, 0, 0, 0)
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def _time(value: Any) -> Any:
    # SLURM's shorter forms mislead: it reads "4:00" as four minutes.
    if not isinstance(value, str) or _seconds(value) < 60:
        raise InvalidInput(
            f'expected a minute or more, in quotes, as "4:00:00" or "2-00:00:00"; got {value!s}.'
        )
    return value


def _memory(value: Any) -> Any:
    if not isinstance(value, str) or not re.fullmatch(r"[0-9]+[KMGT]B?", value):
        raise InvalidInput(f'expected a size with its unit, as "500M" or "2G"; got {value!r}.')
    return value


def _option(text: str) -> str:
    if not (match := re.fullmatch(r"--([a-z][a-z-]*)(=.*)?", one_line(text))):
        raise InvalidInput(f'expected one long option, as "--qos=long"; got {text!r}.')
    if remedy := _REMEDY_FOR_OPTION.get(match[1]):
        raise InvalidInput(f"hpcrel looks after --{match[1]}. {remedy}")
    return text


Word = Annotated[str, Field(min_length=1), AfterValidator(one_line)]


class SlurmTable(Spec):
    tasks: Count = 1
    cpus_per_task: Count | None = None
    memory_per_cpu: Annotated[str, BeforeValidator(_memory)] | None = None
    time: Annotated[str, BeforeValidator(_time)] | None = None
    partition: Word | None = None
    account: Word | None = None
    options: list[Annotated[str, AfterValidator(_option)]] = Field(default_factory=list)
    setup: list[str] = Field(default_factory=list)
    launcher: Annotated[list[Word], Field(min_length=1)] | None = None
    max_requeues: Annotated[Whole, Field(ge=0)] = 10
    save_seconds: Annotated[Whole, Field(ge=10, le=65535)] | None = None

    @model_validator(mode="after")
    def _leaves_time_to_work(self) -> Self:
        if self.time and self.save_seconds and 2 * self.save_seconds > _seconds(self.time):
            raise InvalidInput("is over half of the time limit. Lower it.", "save_seconds")
        return self

    @property
    def notice_seconds(self) -> int:
        """How long before the time limit the run is told to stop."""
        at_most = _seconds(self.time) // 4 if self.time else _SAVE_SECONDS
        return self.save_seconds or min(_SAVE_SECONDS, at_most)

    @property
    def srun(self) -> list[str]:
        # Some versions of srun do not take this from the job.
        return ["srun", *([f"--cpus-per-task={self.cpus_per_task}"] if self.cpus_per_task else [])]

    def for_master(self) -> Self:
        """The same queue and limits, for one task on one node."""
        shape = ("--nodes", "--ntasks-per-", "--exclusive")
        options = [option for option in self.options if not option.startswith(shape)]
        return self.model_copy(update={"tasks": 1, "options": options})

    def request(self, own_options: dict[str, str | int | None]) -> Request:
        options = {option: getattr(self, key) for key, option in _OPTION_OF_KEY.items()}
        options = {option: value for option, value in options.items() if value is not None}
        for text in self.options:
            option, has_value, value = text.removeprefix("--").partition("=")
            options[option] = value if has_value else None
        return Request(options | own_options, self.setup)
