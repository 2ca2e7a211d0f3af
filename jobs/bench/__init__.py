"""The benchmark: whole fits against DuckDB on the same log, other tools, and each other."""
