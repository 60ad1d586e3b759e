"""From the canvas to one panel's linear light."""
