"""tlcsign."""
