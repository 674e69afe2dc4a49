"""Quadrature for coefficients that are narrow or switched, in space or in time."""
