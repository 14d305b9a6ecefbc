"""Turning expressions into machine code, and keeping that in a cache.

codegen.py writes a kernel in LLVM's language, native.py compiles, stores and loads it, and kernel.py is what the rest
of sgpipe calls. The loops that call the kernels are written for numba, and pass through native.py too.
"""
