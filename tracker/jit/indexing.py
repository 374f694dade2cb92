"""Indexing as in C, for routines: an index that is computed never counts from the end.

Python's rule costs a test at every access, which is a third of the time of a small matrix's loops.
A constant such as −1 still counts from the end.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import LoweringPass, register_pass
from numba.core.typed_passes import IRLegalization, NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes


def _unsigned(index: Any) -> Any:
    if isinstance(index, types.Tuple | types.UniTuple):
        return types.BaseTuple.from_types([*map(_unsigned, index.types)])
    computed = isinstance(index, types.Integer) and getattr(index, "literal_value", 0) >= 0
    return types.uint64 if computed else index


@register_pass(mutates_CFG=False, analysis_only=False)
class _UnsignedIndices(LoweringPass):
    _name = "unsigned_indices"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        for access, signature in list(state.calltypes.items()):
            indexes = isinstance(access, ir.SetItem) or getattr(access, "op", "") == "getitem"
            if indexes and signature and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[access]
                state.calltypes[access] = signature.replace(args=(array, _unsigned(index), *value))
        return True


class Pipeline(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        # Numba optimises each function by itself before the whole, which adds only time.
        codegen = self.state.targetctx.codegen()
        self.state.library = library = codegen.create_library(self.state.func_id.func_qualname)
        library.enable_object_caching()
        library._optimize_functions = lambda module: setattr(
            module, "data_layout", str(codegen.target_data)
        )
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UnsignedIndices, IRLegalization)
        # Routines have no closures or array expressions, and looking for them takes time.
        needless = InlineClosureLikes, NopythonRewrites
        passes.passes = [entry for entry in passes.passes if entry[0] not in needless]
        passes.finalize()
        return [passes]
