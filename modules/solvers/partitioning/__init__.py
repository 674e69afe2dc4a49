"""Dividing the cells into subdomains, for FETI."""
