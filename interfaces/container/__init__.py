"""How a product is stored: as an `.npz` file, and as a member of a stream."""
