"""Cutting a mesh, or clipping its cells, along the border of a place."""
