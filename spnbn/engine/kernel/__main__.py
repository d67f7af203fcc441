"""Compile the kernel, and write it to standard output as an object file that needs only the C maths library."""

import re
import sys

import llvmlite.binding as llvm
import numba

from spnbn.engine.cache import ENTRY
from spnbn.engine.flow_layout import Path
from spnbn.engine.graph_layout import BOUND_PATH, EXPLORE, SIMULATE, Balance, Search
from spnbn.engine.kernel.graphs import explore, relax
from spnbn.engine.kernel.paths import bound_path
from spnbn.engine.kernel.primitives import record_at
from spnbn.engine.kernel.replication import run_batch
from spnbn.engine.layout import Sim
from spnbn.formula.native import target_machine

_MATHS = {"exp", "exp2", "log", "log2", "pow", "sqrt", "rint"}


_sim_at, _search_at, _balance_at, _path_at = map(record_at, (Sim, Search, Balance, Path))


def _entry(job: int, address: int) -> None:
    if job == BOUND_PATH:
        bound_path(_path_at(address))
    elif job == SIMULATE:
        run_batch(_sim_at(address))
    elif job == EXPLORE:
        explore(_search_at(address))
    else:
        relax(_balance_at(address))


def optimised_module() -> "llvm.ModuleRef":
    """The whole kernel as one LLVM module, in which only the entry point is visible."""
    entry = numba.cfunc(numba.void(numba.int64, numba.int64), error_model="numpy", _nrt=False)(_entry)
    module = llvm.parse_assembly(entry.inspect_llvm())
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry.native_name:
            symbol.name = ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
            if (
                symbol.is_function
                and symbol.name.startswith("_ZN5spnbn")
                and b"alwaysinline" not in b" ".join(symbol.attributes)
            ):
                symbol.add_function_attribute("noinline")
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization = options.loop_unrolling = False  # its loops are short
    builder = llvm.create_pass_builder(target_machine(3), options)
    builder.getModulePassManager().run(module, builder)
    outside = {symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration}
    if unexpected := {name for name in outside - _MATHS if not name.startswith("llvm.")}:
        raise RuntimeError(f"the kernel must not need {sorted(unexpected)}")
    # All that the kernel does with a null pointer is to return None in it, which no caller reads.
    return llvm.parse_assembly(re.sub(r"\n *store ptr null,.*", "", str(module)))


if __name__ == "__main__":
    sys.stdout.buffer.write(target_machine(3).emit_object(optimised_module()))
