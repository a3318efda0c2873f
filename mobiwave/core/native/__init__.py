"""Turn a package of kernels into machine code that Python can call.

Numba compiles the kernels once, in subprocesses. The object code stands alone, so every later
process loads it with llvmlite and never imports Numba, which would treble its start-up time.
That uses internals of both libraries. If any of it fails, plain Numba runs the same kernels.

Nothing here imports the kernels: `loader.load` is told their package.
"""
