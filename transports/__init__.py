"""The wire program, and the bridges that play it."""
