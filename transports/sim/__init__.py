"""A virtual FTDI bridge and strict chip models, written apart from the code they check."""
