"""What a server is told. `cli/serve.py` gives each setting an option and a variable."""

from dataclasses import dataclass, field

ROLES = ("gateway", "coordinator", "workers")
GB = 10**9


@dataclass(frozen=True)
class Settings:
    """The defaults start everything on this machine."""

    roles: tuple[str, ...] = ROLES
    listen: str = "127.0.0.1:50051"
    web: str = ""
    """Where the page is served. Empty for no page."""
    web_hosts: tuple[str, ...] = ()
    state: str = "stook-state"
    nats: str = field(default="", repr=False)
    """URLs joined by commas, perhaps with passwords. Empty for a NATS of the server's own."""
    nats_replicas: int = 1
    ray: str = ""
    store: str = ""
    adopt_store: bool = False
    metrics: str = ""
    tls_cert: str = ""
    tls_key: str = ""
    tokens: str = ""
    insecure: bool = False
    min_workers: int = 1
    max_workers: int = 0
    """0 for this machine's cores."""
    idle_seconds: float = 60.0
    silence_seconds: float = 15.0
    max_upload_mb: int = 4096
    max_open_analyses: int = 100
    max_task_seconds: float = 6 * 3600.0
    client_workers: int | None = None
    node_memory_gb: float | None = None
    keep_days: float | None = None
    quota_gb: float | None = None
    audit_log: str = ""
