"""How the kernels are compiled."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from hopsfarm.compiled.cache import cache_folder, failed_writes
from hopsfarm.compiled.internals import inner_options, make_cache_optional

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


@functools.cache
def _inner() -> dict[str, Any]:
    """Empty where numba's internals are not as we know them."""
    return inner_options(_OPTIONS, cache_folder(Path(__file__).parent))


def _uncounted() -> dict[str, Any]:
    return {**_inner(), "_nrt": False} if _inner() else {}


def build_warnings() -> list[str]:
    if _inner():
        return []
    return [
        f"numba {numba.__version__} lacks internals that hopsfarm uses, so plain njit builds the kernels. "
        "The result is as right, but slower, and may differ in its last bits between runs and ranks"
    ]


def inline(function: Function) -> Function:
    """A term of a hot loop. It may not allocate, so it counts no references to its arrays."""
    return cast(Function, numba.njit(**_OPTIONS, **_uncounted(), forceinline=True)(function))


def loop(function: Function) -> Function:
    """A hot loop that is compiled once for all its callers. It may not allocate."""
    return cast(Function, numba.njit(**_OPTIONS, **_uncounted())(function))


def kernel(function: Function) -> Function:
    """A function that only other compiled functions call."""
    return cast(Function, numba.njit(**_OPTIONS, **_inner())(function))


def entry(function: Function) -> Function:
    """A function that Python calls, cached on disk with everything that it calls."""
    folder = cache_folder(Path(function.__code__.co_filename).parent, plain=not _inner())
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(**_OPTIONS, cache=folder is not None)(function)
    except RuntimeError:  # numba makes a folder of its own in there, which a full quota forbids
        failed_writes.append("no folder can be made there")
        dispatcher = numba.njit(**_OPTIONS)(function)
    finally:
        config.CACHE_DIR = previous
    make_cache_optional(dispatcher)
    return cast(Function, dispatcher)
