"""Setting up a process of Stook's own, which no caller's code shares, so that it wastes no time."""

import gc
import os
import sys
from importlib.abc import MetaPathFinder
from importlib.util import LazyLoader, find_spec, module_from_spec

# The numbers of glibc's `mallopt` parameters, from <malloc.h>.
_TRIM_THRESHOLD = -1
_TOP_PAD = -2
_MMAP_THRESHOLD = -3
_UNUSED_IN_NUMPY = ("f2py", "testing")


def tune_process() -> None:
    """Choose the settings that must come before NumPy and Arrow are loaded."""
    # Tasks run on one thread; this spares starting BLAS threads that would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The libraries make many lasting objects as they load, and the default threshold scans them
    # over and over.
    gc.set_threshold(50_000)
    if sys.platform == "linux":
        _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Stop glibc handing each freed matrix to the kernel, for the next one to fault in again."""
    import ctypes

    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None:
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_TOP_PAD, 4 << 20)


class _NoPandas(MetaPathFinder):
    def find_spec(self, fullname: str, *_: object, **__: object) -> None:
        if fullname == "pandas":
            raise ImportError(fullname)


def defer_unused_numpy() -> None:
    """Stop SciPy loading NumPy's build and test tools, as it does by listing all NumPy's names."""
    import numpy as np

    for name in _UNUSED_IN_NUMPY:
        spec = None if name in vars(np) else find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
            module = module_from_spec(spec)
            sys.modules[spec.name] = module
            spec.loader.exec_module(module)
            setattr(np, name, module)


def spare_pandas() -> None:
    """Let pyarrow conclude that pandas is absent, or it imports pandas to make its first array.

    That import takes longer than a small analysis. Only the command and the workers do this, since
    pyarrow then no longer recognises a caller's pandas objects.
    """
    import pyarrow as pa

    if "pandas" not in sys.modules:
        finder = _NoPandas()
        sys.meta_path.insert(0, finder)
        try:
            pa.array([])
        finally:
            sys.meta_path.remove(finder)
