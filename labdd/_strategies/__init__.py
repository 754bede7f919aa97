"""What to measure next. A strategy asks for rounds, and does no I/O."""
