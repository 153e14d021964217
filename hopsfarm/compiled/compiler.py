"""How the kernels are compiled, and where they are cached."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numba.extending
import numpy as np
from numba.core import codegen, compiler

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning, so that divergence stays visible.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

# An intrinsic is called without its first argument, which a type checker cannot know.
intrinsic: Callable[[Any], Any] = numba.extending.intrinsic
# A signed integer that is no literal: numba compiles a function anew for each literal that it is given.
as_int: Callable[[Any], int] = np.int64  # type: ignore[assignment]


class _Unbuilt(codegen.JITCodeLibrary):
    """The code of an inner function, which becomes machine code only as part of an entry point.

    Numba would optimise and build it once more at each level of calls. That takes long, and the process
    that compiles would run other machine code than those that read the cache.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        code = self._final_module
        self._final_module = code.clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = code


class _InnerCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unbuilt(target.codegen(), "inner"), *others)


_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
_UNCOUNTED: dict[str, Any] = {**_INNER, "_nrt": False}


def inline(function: Function) -> Function:
    """A term of a hot loop. It may not allocate, so it counts no references to its arrays."""
    return cast(Function, numba.njit(**_UNCOUNTED, forceinline=True)(function))


def loop(function: Function) -> Function:
    """A hot loop that is compiled once for all its callers. It may not allocate."""
    return cast(Function, numba.njit(**_UNCOUNTED)(function))


def kernel(function: Function) -> Function:
    """A function that only other compiled functions call."""
    return cast(Function, numba.njit(**_INNER)(function))


def entry(function: Function) -> Function:
    """A function that Python calls, cached on disk with everything that it calls."""
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        return cast(Function, numba.njit(**_OPTIONS, cache=folder is not None)(function))
    finally:
        config.CACHE_DIR = previous


@functools.cache
def cache_folder(package: Path) -> Path | None:
    """A writable folder for the source of this package, numba and CPU.

    Numba notices a change only in the file of the cached function itself, so the name covers all files.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    for source in sorted([*Path(__file__).parent.glob("*.py"), *package.glob("*.py")]):
        digest.update(source.read_bytes())
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("HOPSFARM_CACHE") or Path(user_cache, "hopsfarm"))
    spare = Path(tempfile.gettempdir(), f"hopsfarm-{os.getuid()}")
    for root in (preferred, spare):
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else planted in /tmp is not used.
            if root is spare and root.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
