"""Example signs. This is a package so that the wheel carries them."""
