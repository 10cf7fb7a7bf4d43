"""Compiling with numba. Nothing outside this folder imports numba, or knows how it works inside."""
