"""The default optimiser: an LSTM, a screen and polishing."""
