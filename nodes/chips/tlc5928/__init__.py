"""The TLC5928: 16 on/off channels, with open-LED detection and a pre-thermal warning."""
