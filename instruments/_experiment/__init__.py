"""Which shots to take, and what follows from their readings."""
