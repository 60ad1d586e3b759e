"""A chain of TLC6946s or TLC6948s behind two clock gates, from TI's datasheet.

What that leaves to TI's manual SLVUBF4A is at second hand, and not checked against the manual.
"""

from transports.sim.tlc694x.model import Tlc6946, Tlc6948

__all__ = ["Tlc6946", "Tlc6948"]
