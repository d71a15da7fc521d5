"""F as a mean over the ages that a policy states, whatever the estimator's own scale."""

from typing import Annotated

from pydantic import AfterValidator, Field


def _in_order(ages: list[int]) -> list[int]:
    if len(ages) != 2 or ages[0] > ages[1]:
        raise ValueError(f"{ages} is not allowed. Give the first and the last age, such as [3, 5].")
    return ages


AgeRange = Annotated[list[Annotated[int, Field(ge=0)]], AfterValidator(_in_order)]
