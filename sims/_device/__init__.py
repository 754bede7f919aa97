"""A realistic qubit, with a bench's faults."""
