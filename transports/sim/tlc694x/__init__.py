"""A chain of TLC6946s or TLC6948s behind two clock gates (TI's datasheet, and SLVUBF4A)."""

from transports.sim.tlc694x.model import Tlc6946, Tlc6948

__all__ = ["Tlc6946", "Tlc6948"]
