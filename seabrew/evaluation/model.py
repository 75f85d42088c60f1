"""The scenario of the paper's "Computational Overhead", and its exact expected cost.

Work is counted in exponentiations that the cloud spends on lazy re-encryption. YWRL is the scheme of Yu,
Wang, Ren and Lou, which keeps a version for each attribute. docs/evaluation.md lists the assumptions.
"""

import math
from dataclasses import dataclass

from seabrew.errors import InvalidData


@dataclass(frozen=True)
class Scenario:
    """A store, its load and its revocations. The defaults are the paper's."""

    ciphertexts: int = 100_000
    universe: int = 200
    attributes: int = 15
    daily_requests: float = 50_000
    days_between_revocations: float = 15
    days: float = 365
    # How many attributes a YWRL revocation renews. None is the paper's rule: all of the key's.
    revoked_attributes: int | None = None

    def __post_init__(self) -> None:
        if self.ciphertexts < 1:
            raise InvalidData("There must be at least 1 ciphertext.")
        if not 1 <= self.attributes <= self.universe:
            raise InvalidData(f"Attributes must be between 1 and the universe's {self.universe}.")
        if not 1 <= self.renewed <= self.attributes:
            raise InvalidData(f"Revoked attributes must be between 1 and a key's {self.attributes}.")
        if not 0 <= self.daily_requests < math.inf:
            raise InvalidData("Daily requests must be a number, 0 or more.")
        if not 0 < self.days_between_revocations < math.inf:
            raise InvalidData("The days between revocations must be a number above 0.")
        if not 0 < self.days < math.inf:
            raise InvalidData("The days to simulate must be a number above 0.")

    @property
    def renewed(self) -> int:
        """The number of attributes that get a new version in one YWRL revocation."""
        return self.attributes if self.revoked_attributes is None else self.revoked_attributes


@dataclass(frozen=True)
class Work:
    """The cloud's exponentiations under each scheme."""

    sea_brew: float
    ywrl: float


def expected_work(scenario: Scenario) -> Work:
    """The exact mean of the simulation."""
    requests = scenario.daily_requests / scenario.ciphertexts
    revocations = 1 / scenario.days_between_revocations
    hits_on_attribute = revocations * scenario.renewed / scenario.universe
    return Work(
        sea_brew=scenario.ciphertexts * _updates(requests, revocations, scenario.days),
        ywrl=scenario.ciphertexts
        * scenario.attributes
        * _updates(requests, hits_on_attribute, scenario.days),
    )


def _updates(requests: float, renewals: float, days: float) -> float:
    """The mean number of updates to one versioned element, given both daily rates.

    A request at time t pays if the latest event before it was a renewal, which has the probability
    renewals / both * (1 - exp(-both * t)). This is the integral of that, times the rate of requests.
    """
    both = requests + renewals
    return requests * renewals / both * (days + math.expm1(-both * days) / both)
