"""The benchmark: whole fits against DuckDB's sort of the same log, and against each other."""
