"""An experiment's [cluster] table: where it runs, which never affects its results."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mse.contracts import Options

Count = Annotated[int, Field(ge=1, le=100_000)]


class Cluster(Options):
    """`cores`, `memory` and `walltime` are each batch job's."""

    type: Literal["local", "slurm", "pbs"] = "local"
    replicate_timeout: Annotated[float, Field(gt=0, le=10_000_000)] = 900.0  # seconds
    jobs: Count = 1
    cores: Count = 1
    memory: str | None = None  # 2 GiB for each core if not given
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    python: str | None = None
    prologue: list[str] = Field(default_factory=list)
    directives: list[str] = Field(default_factory=list)

    @field_validator("memory")
    @classmethod
    def _is_an_amount(cls, memory: str | None) -> str | None:
        if memory is not None and not re.fullmatch(r"\d+(\.\d+)? ?[MGT](i?B)?", memory, re.I):
            raise ValueError(f'"{memory}" is not an amount of memory. Write it like "16GB".')
        return memory

    @field_validator("walltime")
    @classmethod
    def _is_a_time(cls, walltime: str) -> str:
        if not re.fullmatch(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", walltime):
            raise ValueError(f'"{walltime}" is not hours:minutes:seconds, like "02:00:00".')
        return walltime

    @model_validator(mode="after")
    def _has_a_queue_for_its_settings(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys() - {"replicate_timeout"}
        if self.type == "local" and given:
            raise ValueError(
                f'set type to "slurm" or "pbs", or leave out {", ".join(sorted(given))}. '
                "Local processes are set by --workers."
            )
        return self
