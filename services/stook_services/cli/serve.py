"""`stook serve`, `stook web` and `stook token`: running a server."""

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from stook._errors import InputError
from stook_services.cli.arguments import Commands
from stook_services.settings import ROLES, Settings

_LOCAL_PAGE = "127.0.0.1:8750"


def _roles(text: str) -> tuple[str, ...]:
    roles = tuple(dict.fromkeys(role.strip() for role in text.split(",")))
    if not set(roles) <= set(ROLES):
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a list of roles; they are {', '.join(ROLES)}"
        )
    return roles


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _within(kind: type[int] | type[float], least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= kind(text) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not from {least} to {most}")
        return kind(text)

    return number


def _switch(text: str) -> bool:
    if text.lower() not in ("1", "true", "yes", "0", "false", "no"):
        raise argparse.ArgumentTypeError(f"'{text}' is neither true nor false")
    return text.lower() in ("1", "true", "yes")


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a date such as 2030-12-31") from None


@dataclass(frozen=True)
class _Option:
    """How a setting is read from its text, and how the help shows it."""

    parse: Callable[[str], Any]
    metavar: str
    help: str


_SETTINGS = {
    "listen": _Option(str, "HOST:PORT", "default: 127.0.0.1:50051; port 0 takes a free one"),
    "web": _Option(str, "HOST:PORT", "serve the web page and its JSON API here"),
    "web_hosts": _Option(_names, "NAME,…", "the names by which browsers on other machines ask"),
    "state": _Option(str, "DIR", "holds the server's own NATS and store; default: stook-state"),
    "roles": _Option(_roles, "ROLE,…", f"some of {', '.join(ROLES)}; default: all"),
    "ray": _Option(str, "ADDRESS", "a Ray cluster; default: one on this machine"),
    "nats": _Option(str, "URL,…", "a NATS cluster with JetStream; default: one on this machine"),
    "nats_replicas": _Option(_within(int, 1, 5), "N", "the copies that NATS keeps; default: 1"),
    "store": _Option(str, "URL", "a folder or s3://…; default: in the state folder"),
    "adopt_store": _Option(_switch, "", "use a store that does not belong to these records"),
    "metrics": _Option(str, "HOST:PORT", "serve /metrics, /livez and /readyz over HTTP"),
    "tls_cert": _Option(str, "FILE", "the certificate chain, in PEM"),
    "tls_key": _Option(str, "FILE", "its key"),
    "tokens": _Option(str, "FILE", "the clients' hashed tokens, from `stook token`"),
    "insecure": _Option(_switch, "", "listen beyond loopback without TLS or tokens"),
    "min_workers": _Option(_within(int, 0, 10_000), "N", "default: 1"),
    "max_workers": _Option(_within(int, 1, 10_000), "N", "default: this machine's cores"),
    "idle_seconds": _Option(
        _within(float, 1, 86_400), "S", "until a spare worker retires; default: 60"
    ),
    "silence_seconds": _Option(
        _within(float, 1, 3_600),
        "S",
        "until a silent worker or leader is replaced; default: 15",
    ),
    "max_upload_mb": _Option(
        _within(int, 1, 1 << 20), "N", "the largest upload, in MiB; default: 4096"
    ),
    "max_open_analyses": _Option(
        _within(int, 1, 100_000),
        "N",
        "queued or running, for each client; default: 100",
    ),
    "max_task_seconds": _Option(_within(float, 1, 10**9), "S", "the longest task; default: 21600"),
    "client_workers": _Option(
        _within(int, 1, 10_000), "N", "the most for one client; default: all"
    ),
    "node_memory_gb": _Option(
        _within(float, 0.5, 10**6), "G", "for one node's tasks; default: all free"
    ),
    "keep_days": _Option(
        _within(float, 1e-5, 10**6), "D", "after an analysis ends; default: for ever"
    ),
    "quota_gb": _Option(
        _within(float, 1e-6, 10**9), "G", "one client's storage; default: no limit"
    ),
    "audit_log": _Option(str, "FILE", "a file for the audit entries, besides the log"),
}


def register(commands: Commands) -> None:
    """Add the commands."""
    _add_serve(commands)
    _add_web(commands)
    _add_token(commands)


def _add_serve(commands: Commands) -> None:
    parser = commands.add_parser(
        "serve",
        help="run a server",
        description=(
            "Run a server. With no options it starts all that it needs, on this machine alone."
        ),
        epilog=(
            "Each option has a variable: STOOK_LISTEN for --listen, "
            "STOOK_TLS_CERT for --tls-cert, and so on."
        ),
    )
    _add_settings(parser)
    parser.set_defaults(handler=_serve)


def _add_web(commands: Commands) -> None:
    parser = commands.add_parser(
        "web",
        help="work in a browser",
        description=f"Run a server on this machine, and open its page at {_LOCAL_PAGE}.",
        epilog="The other options and their variables are those of `stook serve`.",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the page's address")
    _add_settings(parser)
    parser.set_defaults(handler=_web)


def _add_settings(parser: argparse.ArgumentParser) -> None:
    for name, option in _SETTINGS.items():
        flag = f"--{name.replace('_', '-')}"
        if option.parse is _switch:
            # Absent, it is None and not False, so that its variable counts.
            parser.add_argument(flag, help=option.help, action="store_const", const=True)
        else:
            parser.add_argument(flag, help=option.help, type=option.parse, metavar=option.metavar)


def _add_token(commands: Commands) -> None:
    parser = commands.add_parser(
        "token",
        help="make a token for a server's client",
        description="Print a new token, and file its hash.",
    )
    parser.add_argument(
        "client", metavar="CLIENT", help="the client's name; its tokens share their analyses"
    )
    parser.add_argument("--tokens", metavar="FILE", help="the server's; default: STOOK_TOKENS")
    parser.add_argument("--expires", type=_day, metavar="DATE", help="its last day, in UTC")
    rights = parser.add_mutually_exclusive_group()
    rights.add_argument("--read-only", action="store_true", help="it cannot change anything")
    rights.add_argument("--operator", action="store_true", help="it can also look after the server")
    parser.set_defaults(handler=_token)


def read_settings(options: argparse.Namespace) -> Settings:
    """Return the settings: each from its option, else from its variable, else its default."""
    values = {}
    for name, option in _SETTINGS.items():
        variable = f"STOOK_{name.upper()}"
        if getattr(options, name) is not None:
            values[name] = getattr(options, name)
        elif text := os.environ.get(variable):
            try:
                values[name] = option.parse(text)
            except (ValueError, argparse.ArgumentTypeError) as error:
                raise InputError(f"{variable}: {error}.", "BAD_USAGE", variable=variable) from None
    return Settings(**values)


def _serve(options: argparse.Namespace) -> None:
    _run_server(read_settings(options), opens_browser=False)


def _web(options: argparse.Namespace) -> None:
    settings = read_settings(options)
    if "gateway" not in settings.roles:
        raise InputError("The page needs the role 'gateway' among --roles.", "BAD_USAGE")
    settings = replace(settings, web=settings.web or _LOCAL_PAGE)
    _run_server(settings, opens_browser=not options.no_browser)


def _run_server(settings: Settings, *, opens_browser: bool) -> None:
    if os.name != "posix":
        raise InputError("The server runs on Linux and macOS.", "BAD_USAGE")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # Children are started with exec straight away, so gRPC need not make itself safe for a fork.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    from stook_services.server import serve

    serve(settings, opens_browser=opens_browser)


def _token(options: argparse.Namespace) -> None:
    from stook_services.gateway.tokens import Rights, add_token

    path = options.tokens or os.environ.get("STOOK_TOKENS")
    if not path:
        raise InputError("Name the tokens file with --tokens or STOOK_TOKENS.", "BAD_USAGE")
    rights = Rights.CLIENT
    if options.read_only:
        rights = Rights.READ_ONLY
    elif options.operator:
        rights = Rights.OPERATOR
    print(add_token(Path(path), options.client, rights, options.expires))
