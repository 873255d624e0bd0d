"""The one package that imports numba. Only `radau` loads it, so other solves start without that cost."""

from solver.progress import tell_compiling

tell_compiling(True)
try:
    from solver.compiled.kernels import kernel
    from solver.compiled.simd import larger, vectors
finally:
    tell_compiling(False)

__all__ = ["kernel", "larger", "vectors"]
