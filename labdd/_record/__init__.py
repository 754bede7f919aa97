"""A run's directory: its format, its writer and its readers."""
