"""A whole chip: find its ZZ, tune each qubit's padding, and confirm that on fresh shots."""
