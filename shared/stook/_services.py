"""The one place where the library reaches the services, and only when asked to."""

from importlib import import_module
from typing import Any


def service(module: str) -> Any:
    """Import a module of the services, and with it Ray or gRPC."""
    return import_module(f"stook_services.{module}")


def connect(address: str = "localhost:50051", **options: Any) -> Any:
    """Return a client of the Stook server at `address`, for use in a `with` block."""
    return service("client.connection").Client(address, **options)
