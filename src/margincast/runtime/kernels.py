"""Compiles and calls JAX kernels, in float64 whatever the caller's own settings.

JAX takes most of a second to import, which bad input should not have to wait for. So nothing here
imports it until a kernel runs.
"""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from margincast.runtime import kernel_store
from margincast.runtime.compiler import compiler_options
from margincast.runtime.trees import register_branches

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Tree = TypeVar("Tree")


def jit(
    *static: str, compile_sooner: bool = False
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """As `jax.jit`, from the first call on. Each value of a `static` argument compiles anew.

    The function must depend on its arguments and our source alone, as it is kept under those.
    `compile_sooner` suits one that takes longer to compile than a job spends in it.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        kernel = _Kernel(function, static, compile_sooner)
        register_branches()

        @wraps(function)
        def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            result: Result = kernel.run(arguments, named)
            return result

        return run

    return decorate


class _Kernel:
    def __init__(
        self, function: Callable[..., Any], static: tuple[str, ...], compile_sooner: bool
    ) -> None:
        self._function, self._static, self._compile_sooner = function, static, compile_sooner
        self._parameters = inspect.signature(function)
        self._executables: dict[object, kernel_store.Executable] = {}
        self._compiling: dict[object, threading.Lock] = {}

    @cached_property
    def _traced(self) -> Callable[..., Any]:
        import jax

        return jax.jit(self._function, static_argnames=self._static)

    def run(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        import jax

        register_branches()
        given = self._parameters.bind(*arguments, **named).arguments
        static = tuple((name, given.pop(name)) for name in self._static if name in given)
        leaves, structure = jax.tree.flatten(given)
        if any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves))):
            return self._traced(*arguments, **named)  # as a part of another kernel
        signature = static, structure, tuple(map(_shape, leaves)), jax.enable_x64.value
        if signature not in self._executables:
            self._obtain(signature, leaves)
        executable = self._executables[signature]
        return executable.structure.unflatten(executable.run(*leaves))

    def _obtain(self, signature: tuple[Any, ...], leaves: list[Any]) -> None:
        static, structure, _, float64 = signature

        def trace() -> tuple[Any, Any]:
            import jax

            results: list[Any] = []

            def flat(*leaves: Any) -> list[Any]:
                given = self._parameters.bind(**structure.unflatten(leaves), **dict(static))
                result = self._function(*given.args, **given.kwargs)
                results.append(jax.tree.structure(result))
                return jax.tree.leaves(result)

            flat.__name__ = name  # for profiles and logs
            # The program must show every argument, as stored code is found by its text alone.
            return jax.jit(flat, keep_unused=True).lower(*leaves), results[0]

        name, options = self._function.__name__, compiler_options(self._compile_sooner)
        with self._compiling.setdefault(signature, threading.Lock()), own_settings(float64):
            if signature not in self._executables:
                identity = self._function, signature
                self._executables[signature] = kernel_store.executable(
                    name, identity, trace, options
                )


def _shape(leaf: Any) -> object:
    """All that a kernel knows of an argument. Python's own numbers take their neighbours' type."""
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf)


@contextmanager
def own_settings(float64: bool = True) -> Iterator[None]:
    """The settings of JAX that our kernels are written for, in this thread and for this long.

    Padding and branches that are not taken can hold NaN. `finite` checks what leaves.
    """
    import jax

    register_branches()
    with (
        jax.enable_x64(float64),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def call(kernel: Callable[..., Result], *arguments: Any) -> Result:
    """Run a kernel in float64, and fetch its result as NumPy arrays."""
    import jax

    with own_settings():
        result: Result = jax.tree.map(np.asarray, kernel(*arguments))
    return result


def on_device(tree: Tree) -> Tree:
    """For arrays that many calls share, so that they are copied once."""
    import jax

    with own_settings():
        placed: Tree = jax.device_put(tree)
    return placed
