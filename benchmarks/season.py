"""A whole season, from the file to the report."""

from dataclasses import replace
from pathlib import Path

from benchmarks.figures import Figures, Section, at_most
from benchmarks.harness import STOOK, measure
from stook.simulation.network import write_network
from stook.simulation.season import season_plan, simulate_season
from stook.simulation.settings import SEASON

NATIONAL_SEASON = replace(SEASON, sites=40, years=5, zones=3, entries=30, traits=20)
_INFLUENCE = b"[influence]"


def whole_season(scratch: Path) -> Figures:
    """A season of 200 trials and 20 traits."""
    plan = season_plan(NATIONAL_SEASON, "plots.csv", "whole.toml")
    plans = {"whole.toml": plan, "plain.toml": plan.partition(_INFLUENCE)[0]}
    write_network(simulate_season(NATIONAL_SEASON), scratch, plans)

    rows = []
    targets = []
    for name, file in {"Three rules": "plain.toml", "And `[influence]`": "whole.toml"}.items():
        command = [*STOOK, "run", scratch / "plots.csv", "--plan", scratch / file]
        usage = measure([*command, "--workers", 1, "--out", scratch / "results"])
        rows.append([name, round(usage.cpu), round(usage.peak_gb, 2)])
        targets.append(at_most(f"{name}, GB", usage.peak_gb, 2))
    return Figures(rows, targets)


WHOLE_SEASON = Section(
    "A season",
    "200 split-plot trials (40 sites in 3 zones, 5 years) of 30 varieties × 2 treatments × 2 "
    "replicates, with 20 traits of several kinds. The run includes the report and the workbook.",
    ["Plan", "CPU s", "GB"],
    [whole_season],
)
