"""Optimise a kernel and its helpers together, once.

Left alone, numba finishes every function that a kernel calls, NumPy's among them: it optimises
it and turns it into machine code, and then does so again inside each caller, at every depth.
Here a helper is only translated to LLVM's language and simplified. The kernel that Python calls
links its helpers in, and it alone is optimised and turned into machine code.

A *library* is numba's word for one function's LLVM code.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# How the names start of compiled functions, and of the variables that hold their Python objects.
_FUNCTION = "_ZN"
_ENVIRONMENT = "_ZN08NumbaEnv"
_WRAPPER = "wrapper"


class _Library(JITCodeLibrary):
    attributes: tuple[str, ...] = ()  # LLVM's, for this library's function.
    has_wrapper = False  # Whether Python can call it.

    def add_ir_module(self, module: ir.Module) -> None:
        self.has_wrapper |= module.name == _WRAPPER
        # A wrapper only unpacks Python's arguments, but can be longer than the kernel itself.
        attributes = ("noinline", "optnone") if module.name == _WRAPPER else self.attributes
        for function in module.functions:
            if not function.is_declaration:
                _set_attributes(function, attributes)
        super().add_ir_module(module)

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        if not hasattr(self._codegen, "_pass_builder"):  # Numba 0.61 runs passes in another way.
            super()._optimize_functions(module)
            return
        # Numba's own method also sets up the passes for each of the many bare declarations.
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and module.name != _WRAPPER:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)


def _set_attributes(function: ir.Function, attributes: tuple[str, ...]) -> None:
    for attribute in attributes:
        function.attributes.add(attribute)
    if "optsize" not in attributes:
        return
    # A callee that dissolved into this function would be optimised for size too.
    for block in function.blocks:
        for call in block.instructions:
            if isinstance(call, ir.CallInstr) and _is_separate_kernel(call.callee):
                call.attributes.add("noinline")


def _is_separate_kernel(callee: Any) -> bool:
    is_kernel = callee.name.startswith(f"{_FUNCTION}5xwasp")
    return is_kernel and "alwaysinline" not in callee.attributes


class HelperLibrary(_Library):
    """Code that is never run as it is, only linked into its callers.

    The exception is a plain numba function that a kernel calls, since Python may call it too.
    """

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return super().get_pointer_to_function(name) if self.has_wrapper else 0

    def _optimize_final_module(self) -> None:
        if self.has_wrapper:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self.has_wrapper:
            super()._finalize_final_module()
            return
        # Numba is about to set the function's environment, so that variable alone must exist.
        variables = [
            str(variable)
            for variable in self._final_module.global_variables
            if variable.name.startswith(_ENVIRONMENT)
            and not self._codegen._engine.is_symbol_defined(variable.name)
        ]
        if variables:
            header = str(self._codegen._create_empty_module(self.name))
            self._codegen._add_module(binding.parse_assembly("\n".join([header, *variables])))
        self._finalized = True


class KernelLibrary(_Library):
    """Code that Python calls, with its own copy of each helper."""

    def _optimize_final_module(self) -> None:
        # LLVM can drop an internal function once it is inlined, and the arguments it never reads.
        for function in self._final_module.functions:
            is_helper = function.linkage == binding.Linkage.linkonce_odr
            if is_helper and function.name.startswith(_FUNCTION):
                function.linkage = binding.Linkage.internal
        super()._optimize_final_module()


class Pipeline(Compiler):
    """Numba's compiler, writing to one of the two libraries."""

    def __init__(self, *args: Any, library: type[_Library], attributes: tuple[str, ...]) -> None:
        super().__init__(*args)
        self._library = library
        self._attributes = attributes

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        library = self._library(codegen, function.__qualname__)
        library.attributes = self._attributes
        library.enable_object_caching()
        self.state.library = library

        # Whatever numba compiles on the way, such as its `np.sort`, is a helper too. No other
        # thread can see this, since numba compiles under a lock.
        usual = codegen._library_class
        codegen._library_class = HelperLibrary
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual
