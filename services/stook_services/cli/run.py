"""`stook run`: an analysis on this machine."""

import argparse
from pathlib import Path

from stook_services.cli.arguments import Commands, add_inputs, add_out, add_tables_only
from stook_services.lean_start import defer_unused_numpy, spare_pandas


def register(commands: Commands) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "run", help="analyse files of plots", description="Analyse files of plots."
    )
    add_inputs(parser)
    add_out(parser)
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="1 stays in this process; default: Ray only where it pays",
    )
    parser.add_argument("--ray", metavar="ADDRESS", help="run the tasks on this Ray cluster")
    parser.add_argument(
        "--store",
        metavar="URL",
        help="a folder or s3://… that keeps fits, so a rerun does only what changed",
    )
    add_tables_only(parser)
    parser.set_defaults(handler=_run)


def _run(options: argparse.Namespace) -> None:
    defer_unused_numpy()
    from stook.api.analysis import as_sources, run
    from stook.api.folder import check_folder
    from stook.api.plan_file import load_plan
    from stook_services.cli.output import deliver
    from stook_services.cli.progress import progress_display

    spare_pandas()
    plan = load_plan(options.plan, options.trait)
    check_folder(Path(options.out))
    with progress_display() as display:
        sources = as_sources(options.plots)
        results = run(
            sources,
            plan,
            options.workers,
            options.ray,
            options.store,
            options.tables_only,
            display.bars.watch,
            display.show_fits,
        )
    deliver(results, Path(options.out))
