"""The nodes of a sign, and what they compute."""
