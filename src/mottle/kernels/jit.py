"""LLVM, in process: text in, a callable out."""

import ctypes
import weakref
from collections.abc import Callable
from functools import cache

import llvmlite.binding as llvm

# (scalars, arrays, thread, threads). A call through ctypes releases the GIL.
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


@cache
def _host() -> tuple[str, llvm.FeatureMap]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot list the features of every processor
        return llvm.get_host_cpu_name(), llvm.FeatureMap()


def vector_bytes() -> int:
    features = _host()[1]
    return 64 if features.get("avx512f") else 32 if features.get("avx") else 16


def is_x86() -> bool:
    return bool(llvm.get_process_triple().startswith("x86"))


def has_fma() -> bool:
    return not is_x86() or bool(_host()[1].get("fma"))


def optimised(text: str, machine: llvm.TargetMachine, thorough: bool) -> llvm.ModuleRef:
    """Parse and check a module, and keep its variables in registers. If `thorough`, run LLVM's level 1 passes too."""
    module = llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_vectorization = tuning.slp_vectorization = tuning.loop_unrolling = False  # the vectors are explicit
    builder = llvm.create_pass_builder(machine, tuning)
    if thorough:
        passes = builder.getModulePassManager()
    else:
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, builder)
    return module


def load(text: str, thorough: bool) -> Callable[[int, int, int, int], None]:
    """Compile a module for this processor, and return its function `run`."""
    name, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    machine = target.create_target_machine(cpu=name, features=features.flatten(), opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(optimised(text, machine, thorough), machine)
    engine.finalize_object()
    function: Callable[[int, int, int, int], None] = _SIGNATURE(engine.get_function_address("run"))
    # The code lives as long as its engine. If the function held that, both could die in a reference cycle, and the
    # collector might free the engine's context first.
    weakref.finalize(function, engine.close).atexit = False
    return function
