"""`stook example` and `stook simulate`: data with known true effects."""

import argparse
import shlex
from dataclasses import fields, replace
from pathlib import Path

from stook._notes import listing
from stook.simulation.settings import SEASON, Settings
from stook_services.cli.arguments import Commands
from stook_services.lean_start import spare_pandas

_PLAN = "plan.toml"


def register(commands: Commands) -> None:
    """Add the two commands."""
    text = "write a simulated series and a season, with markers and commented plans"
    parser = commands.add_parser("example", help=text, description=f"{text.capitalize()}.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.set_defaults(handler=_example)

    text = "write a trial network of any size, with its true effects"
    parser = commands.add_parser("simulate", help=text, description=f"{text.capitalize()}.")
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument(
        "--season",
        action="store_true",
        help=(
            "write an agency's season and its commented plan: traits of several kinds, and by "
            f"default {_season_defaults()}"
        ),
    )
    deviations = parser.add_argument_group("standard deviations of the effects of")
    for setting in fields(Settings):
        group = deviations if setting.name.endswith("_sd") else parser
        group.add_argument(
            f"--{setting.name.replace('_', '-')}",
            type=setting.type,
            metavar="N" if setting.type is int else "X",
            help=f"{setting.metadata['help']} (default: {setting.default:.3g})",
        )
    parser.set_defaults(handler=_simulate)


def _example(options: argparse.Namespace) -> None:
    from stook.simulation.example import write_example

    spare_pandas()
    _announce(options.folder, write_example(options.folder))


def _simulate(options: argparse.Namespace) -> None:
    from stook.simulation.network import simulate_network, write_network
    from stook.simulation.season import season_plan, simulate_season

    spare_pandas()
    flags = {setting.name: getattr(options, setting.name) for setting in fields(Settings)}
    given = {name: value for name, value in flags.items() if value is not None}
    folder = options.folder
    if not options.season:
        _announce(folder, write_network(simulate_network(Settings(**given)), folder))
        return
    settings = replace(SEASON, **given)
    plan = {_PLAN: season_plan(settings, "plots.csv", _PLAN)}
    _announce(folder, write_network(simulate_season(settings), folder, plan), folder / _PLAN)


def _season_defaults() -> str:
    changed = [
        f"--{setting.name.replace('_', '-')} {getattr(SEASON, setting.name):g}"
        for setting in fields(Settings)
        if getattr(SEASON, setting.name) != setting.default
    ]
    return " ".join(changed)


def _announce(folder: Path, names: list[str], plan: Path | None = None) -> None:
    command = ["stook", "run", str(folder / "plots.csv")]
    if plan is not None:
        command += ["--plan", str(plan)]
    print(f"Wrote {listing(names, 20)} in {folder}. Try:\n  {shlex.join(command)}")
