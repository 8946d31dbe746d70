"""A plan in other people's formats, one module for each. To add one, see `formats`."""
