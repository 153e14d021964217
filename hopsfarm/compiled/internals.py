"""All that is used of numba's private classes. Any release of numba may change them, so they are optional."""

import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from hopsfarm.compiled.cache import failed_writes


def inner_options(options: dict[str, Any], cache: Path | None) -> dict[str, Any]:
    """What to add to njit's `options` for an inner function; nothing if that is missing, or fails a test.

    A passed test is noted in `cache`, so that only the process that compiles pays for it.
    """
    try:
        inner = {"no_cpython_wrapper": True, "pipeline_class": _inner_compiler()}
        if cache is None or not (cache / "tested").exists():
            _test(options, inner)
            with suppress(OSError):
                if cache:
                    (cache / "tested").touch()
    except Exception:
        return {}
    return inner


def make_cache_optional(dispatcher: Any) -> None:
    """Numba fails on a full disk, and on a file that a crash cut short. Neither need stop a run."""
    cache: Any = getattr(dispatcher, "_cache", None)
    if not all(hasattr(cache, name) for name in ("load_overload", "save_overload", "flush")):
        return
    load, save = cache.load_overload, cache.save_overload

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        try:
            save(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            failed_writes.append(getattr(error, "strerror", None) or str(error))

    cache.load_overload, cache.save_overload = load_or_forget, save_if_possible


def _test(options: dict[str, Any], inner: dict[str, Any]) -> None:
    double = numba.njit(**{**options, **inner, "_nrt": False})(lambda x: 2 * x)
    if numba.njit(**options)(lambda x: double(x) + 1)(3) != 7:
        raise RuntimeError("an inner function gives a wrong result")


def _inner_compiler() -> type:
    from numba.core import codegen, compiler

    for method in ("_optimize_final_module", "_finalize_final_module"):
        getattr(codegen.JITCodeLibrary, method)

    class Unbuilt(codegen.JITCodeLibrary):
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

    class InnerCompiler(compiler.Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
            super().__init__(typing, target, Unbuilt(target.codegen(), "inner"), *others)

    return InnerCompiler
