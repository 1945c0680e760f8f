"""From LLVM IR to a function in memory."""

import ctypes
import functools
import hashlib
import platform
import sys
from typing import Any

import llvmlite
import numba
from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from smckit._kernels.vector import cache
from smckit._kernels.vector.code import Code, features

_PASSES = {"speed_level": 1}


class Routine:
    """The machine code of a function, which lasts as long as this object.

    Attributes
    ----------
    address : int
    call : callable
        Takes whole numbers and addresses, checks none of them, and releases the GIL.
    """

    def __init__(self, code: Code) -> None:
        text, self._owners = code.text(), code.owners
        recipe = [text, _target(), _PASSES, llvmlite.__version__, llvm.llvm_version_info]
        key = hashlib.sha256(repr(recipe).encode()).hexdigest()[:40]
        with global_compiler_lock:  # numba's, whose LLVM this shares
            content = cache.read(key)
            if content is None:
                content = _compile(text)
                cache.write(key, content)
            # llvmlite's memory manager keeps the constants within reach of the code.
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(), True)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(content))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address("run")
            if code.imports:
                table = self._engine.get_global_value_address("imports")
                (ctypes.c_uint64 * len(code.imports)).from_address(table)[:] = [*code.imports]
        self.call = ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * len(code.arguments))(self.address)


@functools.cache
def _target() -> tuple[str, dict[str, str]]:
    """The triple and the processor. numba's settings can name another than this machine's."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = numba.config.CPU_NAME
    options = {
        "cpu": llvm.get_host_cpu_name() if cpu is None else cpu,
        "features": features(),
    }
    if sys.platform == "linux" and platform.machine() == "x86_64":
        options |= {"reloc": "pic", "codemodel": "small"}  # a constant then costs no instruction
    return llvm.get_process_triple(), options


def _machine() -> Any:
    triple, options = _target()
    return llvm.Target.from_triple(triple).create_target_machine(opt=2, jit=True, **options)


_shared_machine = functools.cache(_machine)  # one that has compiled holds a megabyte


def _compile(text: str) -> bytes:
    # A context of its own, since one never frees the constants that it has seen.
    context, machine = llvm.create_context(), _shared_machine()
    with llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(**_PASSES)
        tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        return machine.emit_object(module)
