"""Substructuring: macro-elements (superelements) placed in an outer case.

The outer case's mesh is its own cells, then the skin of each part: the cells that touch its
external nodes. So fixes and loads find their edges, normals and materials as on any mesh. The
internal unknowns of a skin stay idle, and each macro-element is one more block of the system. To
look inside, a part is opened (interior recovery): the rest of its cells are added, which gives an
ordinary solution.
"""
