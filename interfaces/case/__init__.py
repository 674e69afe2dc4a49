"""The checked case: its sections, and the records that they are made of."""
