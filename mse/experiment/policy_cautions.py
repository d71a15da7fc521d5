"""What can be seen, before a run, to make a policy do something else than its author meant."""

from collections.abc import Iterator

from mse.cautions import Caution
from mse.experiment.pairings import Conditioned
from mse.experiment.schema import Policy
from mse.loop.pairing import Pairing


def policy_cautions(scenario: Conditioned, policy: Policy, pairing: Pairing) -> Iterator[Caution]:
    """The caller fills in the names of the scenario and the policy."""
    yield from ()
