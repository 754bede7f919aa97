"""Reports, comparisons, exports and the dataset. They read a record."""
