"""The virtual rig: instruments on loopback that drive and read a simulated qubit."""
