"""Grey on chips that are only on or off, by binary-code modulation (BCM)."""
