"""The TLC59401: 16 channels of 12-bit PWM with 6-bit dot correction (TI SBVS137)."""
