"""From a validated case file to the sections that the later stages take."""
