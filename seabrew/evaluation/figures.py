"""The paper's two figures: the cloud's work against the number of attributes, and against the load."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from seabrew.evaluation.model import Scenario, expected_work
from seabrew.evaluation.simulation import Result

_ATTRIBUTES = (5, 10, 15, 20, 30, 50)
_SHARES_OF_LOAD = (0.1, 0.2, 0.5, 1, 2, 4)


@dataclass(frozen=True)
class Sweep:
    """One figure: scenarios that differ in one field."""

    file_name: str
    field: str
    label: str
    scenarios: list[Scenario]


def sweeps(base: Scenario) -> list[Sweep]:
    """Both figures' scenarios around `base`."""
    sizes = {
        base.attributes,
        *(n for n in _ATTRIBUTES if (base.revoked_attributes or 1) <= n <= base.universe),
    }
    loads = {base.daily_requests * share for share in _SHARES_OF_LOAD}
    return [
        Sweep(
            "cloud-work-by-attributes.png",
            "attributes",
            f"Attributes in each ciphertext and key, at {base.daily_requests:,.0f} requests a day",
            [replace(base, attributes=size) for size in sorted(sizes)],
        ),
        Sweep(
            "cloud-work-by-requests.png",
            "daily_requests",
            f"Requests a day, at {base.attributes} attributes",
            [replace(base, daily_requests=load) for load in sorted(loads)],
        ),
    ]


def draw(sweep: Sweep, results: Mapping[Scenario, Result], folder: Path) -> Path:
    """Draw simulated means as bars with their 95% intervals, and the closed form as dots."""
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    places = np.arange(len(sweep.scenarios))
    legend = []
    for scheme, name, colour, shift in (
        ("sea_brew", "SEA-BREW", "#0e7490", -0.2),
        ("ywrl", "YWRL", "#f0b45a", 0.2),
    ):
        estimates = [getattr(results[scenario], scheme) for scenario in sweep.scenarios]
        means, margins = [e.mean for e in estimates], [e.margin or 0 for e in estimates]
        legend.append(
            axes.bar(places + shift, means, 0.38, yerr=margins, capsize=4, color=colour, label=name)
        )
        exact = [getattr(expected_work(scenario), scheme) for scenario in sweep.scenarios]
        dots = axes.plot(places + shift, exact, "o", ms=4, mfc="white", mec="black", label="Closed form")
    runs = results[sweep.scenarios[0]].runs
    axes.set_title(
        f"The cloud's work in {sweep.scenarios[0].days:g} days: mean of {runs} runs, 95% intervals"
    )
    axes.set_xticks(places, [f"{getattr(scenario, sweep.field):,.0f}" for scenario in sweep.scenarios])
    axes.set(xlabel=sweep.label, ylabel="Exponentiations", axisbelow=True)
    axes.yaxis.set_major_formatter(EngFormatter())
    axes.grid(axis="y", color="#e5e7eb")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=[*legend, *dots], frameon=False, loc="outside lower center", ncols=3)
    path = folder / sweep.file_name
    figure.savefig(path, dpi=130)
    return path
