"""How each block pair behaves in time."""
