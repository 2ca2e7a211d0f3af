"""Lake tables, whose folders also hold files and rows that their logs no longer count."""
