"""Numba functions on arrays: no classes and no policy.

A kernel calls only kernels of its own file, because numba's cache does not notice a change in another one. After a
change to `finite` or `vector`, which they share, delete the cache.
"""
