"""Keeping compiled kernels on disk. Importing this loads numba.

numba's own cache notices changes only to the file that defines a kernel, though functions and
constants from other files are compiled into it too. It also fails on a damaged file. So numba
still picks the folder and serialises the machine code, but the files are ours.
"""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Parsing each file with `ast` would add a noticeable delay to every start.
_IMPORT = re.compile(r"^\s*(?:from\s+([\w.]+)\s+)?import\s+(\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if no folder is writable, and `OSError` if a source is unreadable."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        prefix = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _KernelFiles(prefix, _digest_of_sources(function.__module__))


class _KernelFiles:
    """One file for each of numba's keys, which name the argument types and the processor.

    A file starts with a checksum of the kernel's sources and of the rest of the file. So one
    comparison rejects both a stale file and a damaged one, and the kernel is compiled again.
    """

    def __init__(self, prefix: Path, sources: bytes) -> None:
        self._prefix, self._sources = prefix, sources

    def load(self, key: object) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != self._checksum(body):
            return None
        saved_key, code = pickle.loads(body)
        return code if saved_key == key else None

    def save(self, key: object, code: object) -> None:
        body = dumps((key, code))
        with suppress(OSError):  # a full disk only means that the next start compiles too
            self._path(key).write_bytes(self._checksum(body) + body)

    def _path(self, key: object) -> Path:
        return Path(f"{self._prefix}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.kernel")

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._sources + body).digest()


@cache
def _digest_of_sources(module: str) -> bytes:
    """Hash a module and all that it imports, directly or not, from its package or from ours."""
    packages = {module.partition(".")[0], __name__.partition(".")[0]}
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources and name.partition(".")[0] in packages and (path := _file_of(name)):
            sources[name] = path.read_text("utf-8")
            package = name if path.stem == "__init__" else name.rpartition(".")[0]
            waiting += _imported_names(sources[name], package)
    if module not in sources:
        raise FileNotFoundError(f"{module} has no source file")
    return hashlib.sha256(repr((numba.__version__, sorted(sources.items()))).encode()).digest()


def _file_of(name: str) -> Path | None:
    """The source of the module with this name, found without importing it."""
    package, *parts = name.split(".")
    top = Path(sys.modules[package].__file__ or "")
    if not parts:
        return top
    inside = top.parent.joinpath(*parts)
    return next(filter(Path.is_file, (inside.with_suffix(".py"), inside / "__init__.py")), None)


def _imported_names(source: str, package: str) -> Iterator[str]:
    """Every name that may be a module: in `from a import b`, both `a` and `a.b`."""
    for origin, listed in _IMPORT.findall(source):
        names = re.findall(r"\w[\w.]*", listed)
        if origin:
            origin = resolve_name(origin, package)
            names = [origin, *(f"{origin}.{name}" for name in names)]
        yield from names
