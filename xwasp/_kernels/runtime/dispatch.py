"""What a kernel's decorator makes: it decides whether, and for which types, to compile."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from xwasp._kernels.runtime.linking import HelperLibrary, KernelLibrary, Pipeline
from xwasp._kernels.runtime.notice import say_compiling
from xwasp._kernels.runtime.numba_internals import use_signature_files


class Kernel(CPUDispatcher):
    """A function that is compiled, or read from disk, when Python first calls it.

    Another kernel that calls it gets its `helper` instead.
    """

    def __init__(
        self, function: Callable[..., Any], options: dict[str, Any], attributes: tuple[str, ...]
    ) -> None:
        pipeline = partial(Pipeline, library=KernelLibrary, attributes=attributes)
        super().__init__(function, targetoptions=options, pipeline_class=pipeline)
        self._attributes = attributes
        self._files = use_signature_files(self)

    @cached_property
    def helper(self) -> "_Helper":
        """The same function, as a part of the kernels that call it."""
        options = self.targetoptions | {"no_cpython_wrapper": True}
        pipeline = partial(Pipeline, library=HelperLibrary, attributes=self._attributes)
        return _Helper(self.py_func, targetoptions=options, pipeline_class=pipeline)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self.helper)

    def __reduce__(self) -> Any:
        # By name, so that a worker uses its own kernel, and with it the cache.
        if getattr(sys.modules.get(self.__module__), self.__qualname__, None) is self:
            return self.__qualname__
        return type(self), (self.py_func, self.targetoptions, self._attributes)

    @global_compiler_lock
    def compile(self, signature: tuple[Any, ...]) -> Any:
        """The machine code for these types of argument."""
        # Arrays that came through dask may be read-only, and the same code serves them.
        writable = tuple(map(_writable, signature))
        if writable not in self.overloads:
            with self._turn_to_compile(writable):
                super().compile(writable)
        compiled = self.overloads[writable]
        if signature not in self.overloads:
            alias = compiled.signature.replace(args=signature)
            self.add_overload(compiled._replace(signature=alias))
        return compiled.entry_point

    @contextmanager
    def _turn_to_compile(self, signature: tuple[Any, ...]) -> Iterator[None]:
        """If the cache lacks this code, say so, and wait for any process that is compiling it."""
        key = None
        if self._files is not None:
            key = self._cache._index_key(signature, self.targetctx.codegen())
            if self._files.holds(key):
                yield
                return
        say_compiling(cached=self._files is not None and self._files.is_writable)
        lock = nullcontext() if self._files is None else self._files.lock(key)
        with lock, _no_garbage_collection():
            yield


class _Helper(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile another copy for each constant that a caller passes.
        args = tuple(types.unliteral(kind) for kind in args)
        kws = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(args, kws)


def _writable(kind: Any) -> Any:
    """The type, with any array in it made writable."""
    if isinstance(kind, types.Array):
        return kind.copy(readonly=False)
    if isinstance(kind, types.BaseTuple):
        members = [_writable(member) for member in kind]
        return types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    return kind


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, which Python would search for cycles many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            # This makes them old, so that they wait for the next full collection.
            if not gc.get_freeze_count():
                gc.freeze()
                gc.unfreeze()
            gc.enable()
