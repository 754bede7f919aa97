"""Instruments that a QCoDeS Station names."""
