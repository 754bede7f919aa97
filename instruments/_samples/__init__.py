"""Gates as waveforms, for players that take samples."""
