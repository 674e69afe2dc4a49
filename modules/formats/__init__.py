"""Other programs' files: meshes are read from them, and results are written to them."""
