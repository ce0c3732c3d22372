"""The commands of a server's client: `submit`, `list`, `status`, `fetch`, `cancel` and `delete`."""

import argparse
import os
import sys
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from stook._errors import StookError
from stook._labels import printable
from stook._notes import listing
from stook_services.cli.arguments import Commands, add_inputs, add_out, add_tables_only

if TYPE_CHECKING:
    from stook_services.client.connection import Client
    from stook_services.client.views import Analysis

Action = Callable[["Client", argparse.Namespace], None]
_RETRY_FETCH_REASONS = (
    "SERVER_UNREACHABLE",
    "QUEUE_UNAVAILABLE",
    "STORE_UNAVAILABLE",
    "WRITE_FAILED",
)
"""The errors that leave an analysis as it was, so that a later fetch may work."""


def add_remote(commands: Commands, name: str, action: Action, text: str) -> argparse.ArgumentParser:
    """Add a command whose action gets a connected client."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=text,
        description=f"{text.capitalize()}.",
        epilog="A server with tokens needs yours in STOOK_TOKEN.",
    )
    parser.add_argument(
        "--server",
        metavar="HOST:PORT",
        help="default: STOOK_SERVER, or localhost:50051",
    )
    parser.add_argument(
        "--tls-ca",
        metavar="FILE",
        help="who signed its certificate; default: STOOK_TLS_CA",
    )
    parser.add_argument(
        "--insecure",
        action="store_true",
        help="go without TLS even beyond loopback",
    )
    parser.set_defaults(handler=partial(_connected, action))
    return parser


def _add_all(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--all", action="store_true", help="across clients, for an operator")


def register(commands: Commands) -> None:
    """Add the commands."""
    _add_submit(commands)
    _add_all(add_remote(commands, "list", _list, "list your analyses on a server"))
    _add_all(_add_with_id(commands, "status", _status, "show how far an analysis has come"))
    add_out(_add_with_id(commands, "fetch", _fetch, "wait for an analysis and write its results"))
    _add_all(_add_with_id(commands, "cancel", _cancel, "stop an analysis"))
    _add_with_id(commands, "delete", _delete, "forget an analysis and free its storage")


def _add_with_id(
    commands: Commands, name: str, action: Action, text: str
) -> argparse.ArgumentParser:
    parser = add_remote(commands, name, action, text)
    parser.add_argument("id", metavar="ID")
    return parser


def _add_submit(commands: Commands) -> None:
    parser = add_remote(commands, "submit", _submit, "analyse files of plots on a server")
    add_inputs(parser)
    add_out(parser)
    add_tables_only(parser)
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="the most of the server's workers to occupy at once",
    )
    parser.add_argument(
        "--detach", action="store_true", help="print the analysis's id, and do not wait"
    )
    parser.add_argument(
        "--request-id", metavar="TEXT", help="a repeat with the same id makes no second analysis"
    )
    parser.add_argument("--name", default="", metavar="TEXT", help="what people find it by")


def _connected(action: Action, options: argparse.Namespace) -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    from stook_services.client.connection import Client

    address = options.server or os.environ.get("STOOK_SERVER") or "localhost:50051"
    with Client(address, tls_ca=options.tls_ca, insecure=options.insecure) as client:
        action(client, options)


def _submit(client: "Client", options: argparse.Namespace) -> None:
    from stook.api.folder import check_folder
    from stook.api.plan_file import load_plan

    plan = load_plan(options.plan, options.trait)
    if not options.detach:
        check_folder(Path(options.out))
    options.id = client.submit(
        options.plots,
        plan,
        workers=options.workers,
        tables_only=options.tables_only,
        request_id=options.request_id,
        name=options.name,
    )
    if options.detach:
        print(options.id)
        return
    try:
        _fetch(client, options)
    except KeyboardInterrupt:
        message = (
            f"Interrupted. The analysis {options.id} goes on: `stook fetch` or `stook cancel` it."
        )
        raise StookError(message, "INTERRUPTED") from None
    except StookError as error:
        if error.reason in _RETRY_FETCH_REASONS:
            error.message += (
                f"\nThe server keeps the analysis: try `stook fetch {options.id}` later."
            )
        raise


def _fetch(client: "Client", options: argparse.Namespace) -> None:
    from stook.api.folder import check_folder
    from stook_services.cli.output import deliver
    from stook_services.cli.progress import progress_display
    from stook_services.lean_start import spare_pandas

    spare_pandas()
    check_folder(Path(options.out))
    delay = ""
    with progress_display() as display:
        for analysis in client.watch(options.id):
            for stage, progress in analysis.stages.items():
                display.bars.show(stage, progress.done, progress.total)
            display.show_fits(analysis.fits)
            if analysis.delay not in ("", delay):
                delay = analysis.delay
                print(f"stook: waiting. {printable(delay)}", file=sys.stderr)
    deliver(client.fetch(options.id), Path(options.out))


def _list(client: "Client", options: argparse.Namespace) -> None:
    analyses = list(client.list(all_clients=options.all))
    width = max(len(name) for name in ["CLIENT", *(analysis.client for analysis in analyses)])

    def show(owner: str, line: str) -> None:
        print(printable(f"{owner:<{width}}  {line}" if options.all else line))

    show("CLIENT", f"{'ID':<20}  {'STATE':<9}  {'CREATED (UTC)':<19}  {'TASKS':>13}  PLOTS")
    for analysis in analyses:
        start = f"{analysis.id}  {analysis.state:<9}  {analysis.created:%Y-%m-%d %H:%M:%S}"
        plots = listing(analysis.plots, 3)
        if analysis.name:
            plots += f" ({analysis.name})"
        show(analysis.client, f"{start}  {_task_count(analysis):>13}  {plots}")
        if options.all:
            for text in _running(analysis):
                show("", f"  {text}")
            if analysis.delay:
                show("", f"  {analysis.delay}")


def _task_count(analysis: "Analysis") -> str:
    """Return "DONE/TOTAL" over all stages, or "-" while the tasks are not known."""
    if not analysis.stages:
        return "-"
    done = sum(stage.done for stage in analysis.stages.values())
    total = sum(stage.total for stage in analysis.stages.values())
    return f"{done}/{total}"


def _status(client: "Client", options: argparse.Namespace) -> None:
    analysis = client.status(options.id, all_clients=options.all)

    def show(label: str, text: str) -> None:
        if text:
            print(printable(f"{label:<8} {text}"))

    show("id", analysis.id)
    if options.all:
        show("client", analysis.client)
    show("name", analysis.name)
    show("state", analysis.state)
    show("plots", listing(analysis.plots))
    show("created", f"{analysis.created:%Y-%m-%d %H:%M:%S} UTC")
    if analysis.ended:
        show("ended", f"{analysis.ended:%Y-%m-%d %H:%M:%S} UTC")
    for name, stage in analysis.stages.items():
        show(name, f"{stage.done} of {stage.total} done, {stage.reused} reused")
    show("waiting", analysis.delay)
    if analysis.error:
        show("error", f"{analysis.error.message} ({analysis.error.reason})")
    for text in _running(analysis):
        show("task", text)
    for fit in analysis.fits:
        show("fit", str(fit))


def _running(analysis: "Analysis") -> list[str]:
    texts = []
    for task in analysis.running:
        seconds = max((datetime.now(UTC) - task.started).total_seconds(), 0)
        texts.append(f"{task.title}, running for {timedelta(seconds=round(seconds))}")
    return texts


def _cancel(client: "Client", options: argparse.Namespace) -> None:
    analysis = client.cancel(options.id, all_clients=options.all)
    outcome = "is cancelled" if analysis.state == "cancelled" else f"had already {analysis.state}"
    print(f"The analysis {analysis.id} {outcome}.")


def _delete(client: "Client", options: argparse.Namespace) -> None:
    client.delete(options.id)
    print(f"The analysis {printable(options.id)} is deleted.")
