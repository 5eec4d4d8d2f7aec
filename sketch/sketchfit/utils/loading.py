"""Loading kernels in the background, so that no work waits for the compiler."""

import atexit
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from sketchfit.utils import compiled

log = logging.getLogger("sketchfit.kernels")


class _CompileRefused(Exception):
    """A kernel is not on disk, and this thread is not to compile it."""


@cache
def load_in_background(exercise: Callable[[], None]) -> threading.Thread:
    """Run `exercise`, a module-level function that calls every kernel, on another thread.

    Until it has finished, the rest of the process uses the kernels' twins.
    """
    loader = _Loader(exercise)
    compiled.set_mode(compiled.Mode.TWINS)
    loader.start()
    atexit.register(loader.stop)
    return loader


class _Loader(threading.Thread):
    def __init__(self, exercise: Callable[[], None]) -> None:
        super().__init__(name="kernels", daemon=True)
        self._exercise = exercise
        self._compiler: subprocess.Popen[bytes] | None = None
        self._is_stopping = False
        self._lock = threading.Lock()

    def run(self) -> None:
        try:
            if not self._load(may_compile=False):
                log.info(
                    "compiling kernels, which later starts will reuse; until then, work is slower"
                )
                self._compile_elsewhere()
                # With no folder to cache them in, they must be compiled here after all.
                if self._load(may_compile=True):
                    log.info("the kernels are ready")
        except Exception:
            log.exception("the kernels cannot be loaded, so folding stays slow")
        else:
            compiled.set_mode(compiled.Mode.KERNELS)

    def stop(self) -> None:
        """Called at exit, because LLVM crashes if the interpreter ends while it is compiling."""
        with self._lock:
            self._is_stopping = True
            if self._compiler:
                self._compiler.kill()
        self.join()

    def _load(self, *, may_compile: bool) -> bool:
        from numba.core import event

        loader = self

        class Guard(event.Listener):  # type: ignore[misc]
            def on_start(self, _: Any) -> None:
                if threading.current_thread() is loader and (
                    loader._is_stopping or not may_compile
                ):
                    raise _CompileRefused

            def on_end(self, _: Any) -> None:
                pass

        with (
            suppress(_CompileRefused),
            event.install_listener("numba:compile", Guard()),
            compiled.using(compiled.Mode.KERNELS),
        ):
            self._exercise()
            return True
        return False

    def _compile_elsewhere(self) -> None:
        """Use a child process. Compiling here would hold the GIL, and never free its memory."""
        program = (
            f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import compile_for_parent; "
            f"compile_for_parent({self._exercise.__module__!r}, {self._exercise.__name__!r})"
        )
        with self._lock, suppress(OSError):
            if not self._is_stopping:
                command, quiet = [sys.executable, "-P", "-c", program], subprocess.DEVNULL
                self._compiler = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet
                )
        if self._compiler:
            with self._compiler:
                self._compiler.wait()


def compile_for_parent(module: str, name: str) -> None:
    """Run in the child process, which exits if its parent does.

    Copies that start together take turns under a file lock, so only the first has to compile.
    """

    def follow_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    compiled.set_mode(compiled.Mode.KERNELS)
    with Path(__file__).open("rb") as lock_file:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(lock_file, fcntl.LOCK_EX)
        getattr(import_module(module), name)()
