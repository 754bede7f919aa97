"""Coherence times and the noise spectrum, from process matrices of evenly spaced pulses."""
