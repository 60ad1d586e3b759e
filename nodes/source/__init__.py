"""The source node: the sign's own content, and the live inputs that take over from it."""
