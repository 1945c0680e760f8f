"""Code on vectors of particles, written as LLVM IR.

numba takes seconds over what this compiles in hundredths, and vectorises only when it can prove
that it may. `code` writes a function, `maths` and `ufuncs` give it NumPy's functions, and `machine`
turns it into machine code, which `cache` keeps.
"""
