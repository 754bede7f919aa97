"""A run's life: start, pause, stop, resume and shutdown."""
