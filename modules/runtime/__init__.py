"""The machine that a run is on: its memory, threads, MPI ranks, BLAS and compiled kernels."""
