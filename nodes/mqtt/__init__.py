"""Faults to an MQTT broker. `config` and `node` load no MQTT library."""
