"""A given, small number of blocks, by a likelihood with parameters for every block pair."""
