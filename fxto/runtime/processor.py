"""The name under which machine code for this processor is cached."""

import hashlib
from contextlib import suppress
from functools import cache

import llvmlite.binding


@cache
def processor_name() -> str:
    """Name the model and its features. Nodes of one model differ if a hypervisor hides some."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr(sorted(features.split(","))).encode()).hexdigest()
    return f"{llvmlite.binding.get_host_cpu_name()}-{digest[:8]}"
