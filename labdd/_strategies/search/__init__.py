"""The search for one qubit's best sequence. Start at `strategy.py`."""
