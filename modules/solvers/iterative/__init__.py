"""Iterative methods: conjugate gradients, over-relaxation, FETI and PETSc."""
