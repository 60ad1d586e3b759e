"""The TLC5920: 16 on/off segments by 8 commons (TI SLAS264A)."""
