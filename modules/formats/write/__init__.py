"""Writers of results, a module for each format, named after its suffix."""
