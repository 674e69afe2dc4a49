"""Functionals, H_T, quadrature and mappings."""
