"""The answer to a tuning question, as it is printed and written."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from mse.storage.files import write_csv, write_text
from mse.tuning.reading import Reading


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """`confirmed`: the fresh replicates are enough, and their 95% interval reaches the target.

    `verdict` says so in words. `replicates_needed` is set where they were too few.
    """

    policy: str
    setting: str
    value: float
    target: str
    confirmed: bool
    verdict: str
    replicates_needed: int | None
    tuned: Reading
    fresh: Reading
    trials: tuple[Reading, ...]

    def __str__(self) -> str:
        return (
            f"{self.policy}: {self.setting} = {self.value:.6g}, for {self.target}.\n"
            f"Replicates {self.tuned.replicates}: {self.tuned}.\n"
            f"Fresh replicates {self.fresh.replicates}: {self.fresh}.\n"
            f"{self.verdict}"
        )

    def write(self, folder: Path) -> None:
        answer = {key: value for key, value in asdict(self).items() if key != "trials"}
        write_text(folder / "tuning.json", json.dumps(answer, indent=2) + "\n")
        write_csv(folder / "trials.csv", pd.DataFrame(map(asdict, self.trials)))
