"""How kernels are compiled and cached, and the vector instructions that they use.

compile.py          The decorators, and numba's options for each
dispatch.py         What a decorator makes: it decides whether, and for which types, to compile
linking.py          Optimises a kernel and its helpers together, once
cache.py            Compiled kernels on disk, and the locks that let one process compile each
notice.py           Says that kernels are compiling
numba_internals.py  Numba's private names: whether it has them, and its cache
simd.py             Sixteen doubles as one value
lanes.py            Eight numbers as one value, for searches that advance in step
"""
