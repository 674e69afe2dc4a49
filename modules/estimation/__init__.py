"""Goal-oriented error estimation by dual-weighted residuals (DWR), on nested meshes."""
