"""Vector registers (SIMD) for the innermost loops of compiled kernels."""
