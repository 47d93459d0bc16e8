"""A numba pipeline that optimises each piece of a kernel once.

numba optimises every function three times and makes machine code of it, and then does so again
within each caller. All of this is private to numba: importing it fails if a part is missing.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba import config
from numba.core.codegen import CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler

NEEDED = (
    JITCodeLibrary._finalize_final_module,
    JITCodeLibrary._get_module_for_linking,
    JITCodeLibrary._optimize_final_module,
)
TUNABLE = hasattr(CPUCodegen, "_pass_builder")  # LLVM's new pass manager, from numba 0.62
LONG = 12  # the basic blocks from which a kernel is called, and not copied into its caller
# The words in the frame of `_with_stack_room`. CPython rounds its chunk of stack up to twice that,
# which leaves about 250 kB for numba's own frames.
STACK_ROOM = 2**15


class Library(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that Python can call.

    Attributes:
        called: The kernels whose machine code this one needs, callees first.
        long: Whether callers should call it, and not copy it.
    """

    _final_module: Any

    def __init__(self, codegen: Any, counts_references: bool) -> None:
        super().__init__(codegen, "survopt")
        self.counts_references, self.long = counts_references, False
        self.called: dict[str, Any] = {}
        self.enable_object_caching()

    def add_linking_library(self, library: Any) -> None:
        self.called |= getattr(library, "called", {})
        if not getattr(library, "long", False):
            super().add_linking_library(library)

    def _optimize_functions(self, module: Any) -> None:
        # This prepares for pruning the counts. The final passes repeat the rest of it.
        if not TUNABLE or (self.counts_references and module.name != "wrapper"):
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if self.counts_references or not TUNABLE or config.OPT != 3:
            super()._optimize_final_module()
            return
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = bool(config.LOOP_VECTORIZE)
        tuning.slp_vectorization = False
        # Unrolling is slow to compile. It pays for `x**2`, which numba writes as a loop.
        tuning.loop_unrolling = any("int_power" in f.name for f in self._final_module.functions)
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)

    def share(self, symbol: str) -> None:
        """Let later callers use this machine code, if a call costs little beside it."""
        if sum(1 for _ in self._final_module.get_function(symbol).blocks) >= LONG:
            self.long, self.called[symbol] = True, self.serialize_using_object_code()


class _Part(Library):
    """Code that runs only within its callers, and is left for them to optimise."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        # numba still writes to the function's environment, so that alone is given an address.
        names = [v.name for v in self._final_module.global_variables if "NumbaEnv" in v.name]
        stub = "".join(f'@"{name}" = common global i8* null\n' for name in names)
        self._final_module = binding.parse_assembly(stub)
        super()._finalize_final_module()

    def share(self, symbol: str) -> None:
        pass


def _with_stack_room(work: Callable[..., Any], *arguments: object) -> Any:
    """Call a function from a frame so large that CPython makes a roomy chunk of stack for it.

    CPython keeps its frames in chunks of 16 kB. It maps a new one when a call does not fit, and
    unmaps it on return. numba's recursion can cross such a boundary a hundred thousand times in one
    compilation, which then takes up to a quarter longer.
    """
    return work(*arguments)


_with_stack_room.__code__ = _with_stack_room.__code__.replace(co_stacksize=STACK_ROOM)


class Pipeline(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        kind = _Part if state.flags.no_cpython_wrapper else Library
        library = state.library = kind(state.targetctx.codegen(), state.flags.nrt)
        compiled = _with_stack_room(super().compile_extra, function)
        library.share(compiled.fndesc.llvm_func_name)
        return compiled
