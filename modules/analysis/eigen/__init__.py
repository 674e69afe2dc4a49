"""The generalised eigenproblem K x = λ M x, by shift-and-invert block Lanczos."""
