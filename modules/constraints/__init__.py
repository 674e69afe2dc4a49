"""Linear constraints C u = g: Dirichlet, periodic and multi-point conditions."""
