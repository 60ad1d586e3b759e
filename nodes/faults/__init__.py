"""The fault monitor."""
