"""The finite element core: spaces, cell values, quadrature, forms and their assembly."""
