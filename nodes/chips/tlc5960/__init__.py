"""The TLC5960: eight backlight strings behind four PWM inputs."""
