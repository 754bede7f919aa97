"""What everything uses: errors, array types, and reading what is typed."""
