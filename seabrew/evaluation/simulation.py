"""Simulate the cloud's lazy re-encryption under SEA-BREW and YWRL, on the same random history.

Between two revocations only a ciphertext's first request can cost anything. So a run draws, for each such
period, which ciphertexts are requested at all. That is exact for Poisson requests, and takes the same time
at any load. A set of attributes is a column of bits in 64-bit words.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seabrew.errors import InvalidData, TooLarge
from seabrew.evaluation.model import Scenario, Work

Bits = NDArray[np.uint64]

MAX_STORE_BITS = 2**31
MAX_REVOCATIONS = 1_000_000


@dataclass(frozen=True)
class Period:
    """A revocation, and which ciphertexts are requested from then until the next one."""

    renewed: Bits
    requested: NDArray[np.bool_]


@dataclass(frozen=True)
class Estimate:
    """A mean and half the width of its 95% confidence interval. One run gives no interval."""

    mean: float
    margin: float | None


@dataclass(frozen=True)
class Result:
    """What the runs of one scenario came to. `ratio` is YWRL's mean over SEA-BREW's."""

    scenario: Scenario
    runs: int
    sea_brew: Estimate
    ywrl: Estimate

    @property
    def ratio(self) -> float | None:
        return self.ywrl.mean / self.sea_brew.mean if self.sea_brew.mean else None


def simulate(
    scenario: Scenario, runs: int = 100, seed: int = 0, on_run: Callable[[], None] = lambda: None
) -> Result:
    """Run independent repetitions. A seed gives the same revocation times whatever the store and load."""
    if runs < 1:
        raise InvalidData("There must be at least 1 run.")
    if seed < 0:
        raise InvalidData("The seed must be 0 or more.")
    if scenario.ciphertexts * max(scenario.universe, 256) > MAX_STORE_BITS:
        raise TooLarge("That store is too large to simulate. Scale ciphertexts and requests down together.")
    if scenario.days / scenario.days_between_revocations > MAX_REVOCATIONS:
        raise TooLarge(f"A run can hold {MAX_REVOCATIONS:,} revocations. Simulate fewer days.")
    totals = []
    for run in range(runs):
        for_periods, for_store = np.random.default_rng([seed, run]).spawn(2)
        store = draw_sets(for_store, scenario.ciphertexts, scenario.attributes, scenario.universe)
        totals.append(count_work(store, draw_periods(for_periods, scenario)))
        on_run()
    return Result(scenario, runs, estimate([t.sea_brew for t in totals]), estimate([t.ywrl for t in totals]))


def draw_sets(rng: np.random.Generator, count: int, size: int, universe: int) -> Bits:
    """Draw `count` uniform sets of `size` distinct attributes, by Floyd's method on all at once."""
    words = np.zeros(math.ceil(universe / 64) * count, np.uint64)
    columns = np.arange(count)
    for top in range(universe - size, universe):
        pick = rng.integers(0, top + 1, count)
        word = (pick >> 6) * count + columns
        bit = np.uint64(1) << (pick & 63).astype(np.uint64)
        before = words[word]
        words[word] = before | bit
        taken = np.flatnonzero(before & bit)
        words[(top >> 6) * count + taken] |= np.uint64(1 << (top & 63))
    return words.reshape(-1, count)


def draw_periods(rng: np.random.Generator, scenario: Scenario) -> Iterator[Period]:
    """Draw one history. Requests before the first revocation cost nothing and are left out."""
    times = np.sort(
        rng.uniform(0, scenario.days, rng.poisson(scenario.days / scenario.days_between_revocations))
    )
    rate = scenario.daily_requests / scenario.ciphertexts
    for length in np.diff(times, append=scenario.days):
        yield Period(
            renewed=draw_sets(rng, 1, scenario.renewed, scenario.universe),
            requested=rng.random(scenario.ciphertexts) < -math.expm1(-rate * length),
        )


def count_work(store: Bits, periods: Iterable[Period]) -> Work:
    """Count both schemes' exponentiations. Missed versions fold into one exponentiation in both."""
    sea_brew = ywrl = 0
    stale = np.zeros_like(store)
    for period in periods:
        sea_brew += int(np.count_nonzero(period.requested))
        served = -period.requested.astype(np.uint64)  # all 64 bits set where requested
        # Word by word, so that the arrays stay in the processor's cache.
        for held, behind, renewed in zip(store, stale, period.renewed, strict=True):
            behind |= held & renewed
            updated = behind & served
            behind ^= updated
            ywrl += int(np.bitwise_count(updated).sum(dtype=np.uint32))
    return Work(sea_brew, ywrl)


def estimate(samples: list[float]) -> Estimate:
    """The mean of the samples, with Student's 95% interval."""
    mean = float(np.mean(samples))
    if len(samples) < 2:
        return Estimate(mean, None)
    error = float(np.std(samples, ddof=1)) / math.sqrt(len(samples))
    return Estimate(mean, _student_95(len(samples) - 1) * error)


def _student_95(freedom: int) -> float:
    # With t = sqrt(freedom) * tan(angle), Student's density is proportional to cos(angle)^(freedom - 1).
    edges = np.linspace(0, math.pi / 2, 20_001)
    mass = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(0.95 * mass[-1], mass, edges[1:]))
