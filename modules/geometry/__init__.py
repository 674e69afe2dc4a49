"""Mesh geometry: topology, curved sides, places, point location, cutting and refinement."""
