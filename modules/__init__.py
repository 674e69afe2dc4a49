"""The stages, and the libraries that they share."""
