"""The degrees of freedom of a mesh: their numbering, and where they may jump."""
