"""The TLC6946 and TLC6948: 16 channels of 16-bit ES-PWM, with memory for 32 or 48 lines."""
