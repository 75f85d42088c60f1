import json
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from seabrew.errors import InvalidData, TooLarge
from seabrew.evaluation.model import Scenario, expected_work
from seabrew.evaluation.simulation import Period, count_work, draw_sets, estimate, simulate
from seabrew_site.cli.simulate import app

SMALL = Scenario(ciphertexts=300, daily_requests=150)


def bits(*sets):
    return np.array([[sum(1 << attribute for attribute in each) for each in sets]], np.uint64)


def request_by_request(scenario, rng):
    """A slow second opinion that keeps version numbers and draws every single event."""
    draw = lambda size: rng.sample(range(scenario.universe), size)  # noqa: E731
    store = [dict.fromkeys(draw(scenario.attributes), 0) for _ in range(scenario.ciphertexts)]
    stored_version, version, attribute_version = Counter(), 0, Counter()
    both = scenario.daily_requests + 1 / scenario.days_between_revocations
    now = sea_brew = ywrl = 0
    while (now := now + rng.expovariate(both)) < scenario.days:
        if rng.random() > scenario.daily_requests / both:
            version += 1
            attribute_version.update(draw(scenario.renewed))
            continue
        wanted = rng.randrange(scenario.ciphertexts)
        sea_brew += stored_version[wanted] != version
        stored_version[wanted] = version
        ywrl += sum(held != attribute_version[name] for name, held in store[wanted].items())
        store[wanted] = {name: attribute_version[name] for name in store[wanted]}
    return sea_brew, ywrl


@pytest.mark.parametrize(
    "scenario",
    [
        SMALL,
        replace(SMALL, attributes=20, daily_requests=5, days=150),
        replace(SMALL, revoked_attributes=1),
        replace(SMALL, universe=15, days=20),
    ],
)
def test_the_simulation_agrees_with_the_closed_form(scenario):
    result, exact = simulate(scenario, runs=100), expected_work(scenario)
    assert abs(result.sea_brew.mean - exact.sea_brew) < 1.7 * result.sea_brew.margin < 0.3 * exact.sea_brew
    assert abs(result.ywrl.mean - exact.ywrl) < 1.7 * result.ywrl.margin < 0.3 * exact.ywrl


def test_the_closed_form_agrees_with_drawing_every_request():
    scenario = Scenario(10, 12, 4, daily_requests=2, days_between_revocations=4, days=60)
    rng = random.Random(1)
    sea_brew, ywrl = np.mean([request_by_request(scenario, rng) for _ in range(600)], axis=0)
    assert sea_brew == pytest.approx(expected_work(scenario).sea_brew, rel=0.03)
    assert ywrl == pytest.approx(expected_work(scenario).ywrl, rel=0.03)


def test_missed_versions_fold_into_one_exponentiation():
    periods = [
        Period(bits({0, 1}), np.array([False, True])),
        Period(bits({0, 2}), np.array([False, False])),
        Period(bits({5, 6}), np.array([True, True])),
    ]
    work = count_work(bits({0, 1, 2}, {1, 3, 4}), periods)
    assert (work.sea_brew, work.ywrl) == (3, 4)


def test_sets_are_uniform_and_of_the_size_asked_for():
    sets = draw_sets(np.random.default_rng(0), 20_000, 50, 200)
    assert set(np.bitwise_count(sets).sum(axis=0)) == {50}
    shares = [np.mean(sets[n // 64] >> np.uint64(n % 64) & np.uint64(1)) for n in range(200)]
    assert shares == pytest.approx([0.25] * 200, abs=0.015)


def test_a_seed_repeats_its_result():
    assert simulate(SMALL, 3, seed=7) == simulate(SMALL, 3, seed=7) != simulate(SMALL, 3, seed=8)


@pytest.mark.parametrize(("runs", "quantile"), [(2, 12.706), (10, 2.262), (100, 1.984)])
def test_intervals_use_students_quantile(runs, quantile):
    samples = list(range(runs))
    error = np.std(samples, ddof=1) / runs**0.5
    assert estimate(samples).margin == pytest.approx(quantile * error, rel=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"attributes": 0},
        {"attributes": 201},
        {"revoked_attributes": 16},
        {"ciphertexts": 0},
        {"daily_requests": -1},
        {"daily_requests": float("nan")},
        {"days_between_revocations": 0},
        {"days": float("inf")},
    ],
)
def test_an_impossible_scenario_is_refused(change):
    with pytest.raises(InvalidData):
        Scenario(**change)


def test_a_store_that_would_not_fit_in_memory_is_refused():
    with pytest.raises(TooLarge):
        simulate(Scenario(ciphertexts=10**10))


def test_one_run_without_requests_gives_no_interval_and_no_ratio():
    run = CliRunner().invoke(app, ["--runs", "1", "--daily-requests", "0", "--ciphertexts", "9", "--json"])
    report = json.loads(run.stdout)
    assert (report["sea_brew"], report["ratio"], report["margin_95"]["ywrl"]) == (0, None, None)


def test_the_command_prints_means_and_draws_both_figures(tmp_path):
    options = ["--ciphertexts", "300", "--daily-requests", "150", "--runs", "3"]
    report = json.loads(CliRunner().invoke(app, [*options, "--json", "--figures", str(tmp_path)]).stdout)
    assert report["ywrl"] == simulate(SMALL, 3).ywrl.mean
    assert [point["scenario"]["attributes"] for point in report["by_attributes"]] == [5, 10, 15, 20, 30, 50]
    assert [path.read_bytes()[1:4] for path in tmp_path.iterdir()] == [b"PNG", b"PNG"]
    assert f"{report['sea_brew']:,.0f}" in CliRunner().invoke(app, options).stdout
