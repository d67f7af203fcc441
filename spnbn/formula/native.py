"""Machine code in this process: compile formula bodies, once each, and load the kernel's object file."""

import threading
from collections.abc import Iterable
from functools import cache
from typing import Any

from spnbn.formula.codegen import PRELUDE

_addresses: dict[str, int] = {}
_engines: list[Any] = []  # code lives as long as its engine
_lock = threading.Lock()


@cache
def host() -> tuple[str, str, str]:
    """This machine's target triple, processor and features."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def target_machine(effort: int) -> Any:
    """An LLVM code generator for this machine; `effort` runs from 0 to 3."""
    import llvmlite.binding as llvm

    triple, cpu, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=effort, jit=True)


def _engine(text: str) -> Any:
    import llvmlite.binding as llvm

    machine = target_machine(2)
    module = llvm.parse_assembly(text)
    module.triple = host()[0]
    module.verify()
    _engines.append(llvm.create_mcjit_compiler(module, machine))
    return _engines[-1]


def addresses(bodies: Iterable[str]) -> dict[str, int]:
    """The address of the function for each body. Those not seen before are compiled together."""
    wanted = dict.fromkeys(bodies)
    with _lock:
        if new := [body for body in wanted if body not in _addresses]:
            header = "(ptr %operands, double %t, double %age, double %t_end, double %age_end) nounwind"
            functions = [f"define double @formula{index}{header} {{\n{body}\n}}\n" for index, body in enumerate(new)]
            engine = _engine(PRELUDE + "".join(functions))
            engine.finalize_object()
            _addresses.update({body: engine.get_function_address(f"formula{index}") for index, body in enumerate(new)})
        return {body: _addresses[body] for body in wanted}


@cache
def dispatcher(targets: tuple[int, ...]) -> int:
    """The address of `double f(operands, t, age, t_end, age_end, i64 which)`, which goes on to `targets[which]`.

    Under the usual guards against speculation attacks, a call whose target varies is always mispredicted (10 ns
    against 2 ns in our measurement). A tree of plain branches is predicted well.
    """
    arguments = "ptr %operands, double %t, double %age, double %t_end, double %age_end"
    cases = " ".join(f"i64 {which}, label %case{which}" for which in range(1, len(targets)))
    jumps = "".join(
        f"case{which}:\n%value{which} = tail call double inttoptr (i64 {target} to ptr)({arguments}) nomerge\n"
        f"ret double %value{which}\n"
        for which, target in enumerate(targets)
    )
    header = f'define double @dispatch({arguments}, i64 %which) nounwind "no-jump-tables"="true"'
    return compile_function(f"{header} {{\nstart:\nswitch i64 %which, label %case0 [{cases}]\n{jumps}}}", "dispatch")


def compile_function(text: str, name: str) -> int:
    """The address of a function in some LLVM text."""
    with _lock:
        engine = _engine(text)
        engine.finalize_object()
        return int(engine.get_function_address(name))


def load_object(code: bytes, symbol: str) -> int:
    """Load an object file, and return the address of one of its functions."""
    import llvmlite.binding as llvm

    with _lock:
        engine = _engine("")
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return int(engine.get_function_address(symbol))
