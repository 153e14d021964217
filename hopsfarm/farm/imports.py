"""Imports for workers, who all start at once and read the same hundreds of modules from one file server.

Python makes six or more file calls for a module. This finder lists each folder once, and then makes two.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import (
    EXTENSION_SUFFIXES,
    ExtensionFileLoader,
    ModuleSpec,
    PathFinder,
    SourceFileLoader,
)
from importlib.util import spec_from_file_location


class _SourceLoader(SourceFileLoader):
    def get_data(self, path: str) -> bytes:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return b"".join(iter(lambda: os.read(descriptor, 2**18), b""))
        finally:
            os.close(descriptor)


_LOADERS = [*((suffix, ExtensionFileLoader) for suffix in EXTENSION_SUFFIXES), (".py", _SourceLoader)]


class _Finder:
    """Finds plain modules and packages in Python's own order, and leaves all else to Python."""

    def __init__(self) -> None:
        self._listings: dict[str, frozenset[str] | None] = {}

    def invalidate_caches(self) -> None:
        self._listings.clear()

    def find_spec(self, name: str, path: Sequence[str] | None, _target: object = None) -> ModuleSpec | None:
        stem = name.rpartition(".")[2]
        for entry in sys.path if path is None else path:
            if not isinstance(entry, str) or (names := self._list(folder := os.path.abspath(entry))) is None:
                return None
            package = os.path.join(folder, stem)
            if stem in names and (spec := self._spec(name, package, "__init__", [package])):
                return spec
            if spec := self._spec(name, folder, stem, None):
                return spec
        return None

    def _spec(self, name: str, folder: str, stem: str, submodules: list[str] | None) -> ModuleSpec | None:
        for suffix, loader in _LOADERS:
            if stem + suffix in (self._list(folder) or ()):
                file = os.path.join(folder, stem + suffix)
                return spec_from_file_location(
                    name, file, loader=loader(name, file), submodule_search_locations=submodules
                )
        return None

    def _list(self, folder: str) -> frozenset[str] | None:
        """None for what is there but cannot be listed, such as an archive."""
        if folder not in self._listings:
            try:
                self._listings[folder] = frozenset(os.listdir(folder))
            except FileNotFoundError:
                self._listings[folder] = frozenset()
            except OSError:
                self._listings[folder] = None
        return self._listings[folder]


@contextmanager
def light_imports() -> Iterator[None]:
    """Within this, folders are taken not to change, and YAML cannot be imported."""
    finder = _Finder()
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    # Numba loads YAML if it can, whether or not it has a configuration to read.
    no_yaml = "yaml" not in sys.modules and not os.path.exists(".numba_config.yaml")
    if no_yaml:
        sys.modules["yaml"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        if no_yaml:
            del sys.modules["yaml"]
