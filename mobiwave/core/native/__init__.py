"""From the kernels' source to machine code that Python can call.

Numba compiles the kernels once, in assistant processes. The object code stands alone, so every
later process loads it with llvmlite and never imports Numba, which would treble its start-up time.
"""
