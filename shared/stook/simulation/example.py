"""The example: a small zoned series with markers and commented plans, and an agency's season."""

from importlib import resources
from pathlib import Path

from stook.simulation.network import as_csv, simulate_network, write_network
from stook.simulation.season import season_plan, simulate_season
from stook.simulation.settings import SEASON, Settings

EXAMPLE = Settings(
    sites=6,
    years=3,
    zones=2,
    entries=24,
    reps=2,
    block_size=6,
    controls=3,
    markers=400,
    missing=0.01,
    gain=0.15,
    field_sd=0.3,
    error_sd=0.4,
)


def write_example(folder: Path) -> list[str]:
    """Write the example's files, and return their names."""
    plan_folder = resources.files("stook.simulation") / "plans"
    names = sorted(plan.name for plan in plan_folder.iterdir() if plan.name.endswith(".toml"))
    plans = {name: (plan_folder / name).read_bytes() for name in names}
    season = {
        "season.csv": as_csv(simulate_season(SEASON).plots),
        "season.toml": season_plan(SEASON, "season.csv", "season.toml"),
    }
    return write_network(simulate_network(EXAMPLE), folder, plans | season)
