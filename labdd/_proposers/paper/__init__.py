"""The paper's Algorithm 1, with LSTMs or n-grams."""
