"""Utilities that know nothing of MT: files, processes, Numba kernels, plug-ins and messages."""
