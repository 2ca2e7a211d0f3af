"""What is decided once for a whole log, before any worker reads a row."""
