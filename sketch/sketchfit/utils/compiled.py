"""The compiled kernels. Each has a twin in numpy or plain Python that gives identical results."""

from collections.abc import Callable
from contextlib import suppress
from sys import modules
from threading import Thread, current_thread
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Loading numba takes about as long as numpy needs for this many values.
_WORTH_LOADING = 2_000_000

loader: Thread | None = None  # While there is one, only it may call kernels.


def worthwhile(values: int) -> bool:
    """Whether work on so many values should go to the kernels."""
    if loader is not None and loader is not current_thread():
        return False
    return values >= _WORTH_LOADING or "sketchfit.core.kernels" in modules


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk where a folder can be written."""
    import numba

    from sketchfit.utils.kernel_cache import KernelCache

    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError, OSError):
        dispatcher._cache = KernelCache(function)  # what `cache=True` does, with numba's own cache
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A part of a kernel. It makes no arrays, so it need not count references to those it gets."""
    return _part(function, forceinline=True)


def called(function: Function) -> Function:
    """A part that is seldom reached, and so not worth compiling into each of its callers."""
    return _part(function, forceinline=False)


def _part(function: Function, *, forceinline: bool) -> Function:
    import numba

    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # halves compiling
    jit = numba.njit(_nrt=False, forceinline=forceinline, error_model="numpy", **unwrapped)
    return cast(Function, jit(function))
