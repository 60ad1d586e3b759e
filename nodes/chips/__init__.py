"""The chip families. Each has a folder, and a line in `registry`."""
