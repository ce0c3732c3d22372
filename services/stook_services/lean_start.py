"""Keeping a process of Stook's own from loading what it will not use."""

import sys
from importlib.abc import MetaPathFinder


class _NoPandas(MetaPathFinder):
    def find_spec(self, fullname: str, *_: object, **__: object) -> None:
        if fullname == "pandas":
            raise ImportError(fullname)


def spare_pandas() -> None:
    """Let pyarrow conclude that pandas is absent, or it imports pandas to make its first array.

    That import takes longer than a small analysis. Only the command and the workers do this, since pyarrow
    then no longer recognises a caller's pandas objects.
    """
    import pyarrow as pa

    if "pandas" not in sys.modules:
        finder = _NoPandas()
        sys.meta_path.insert(0, finder)
        try:
            pa.array([])
        finally:
            sys.meta_path.remove(finder)
