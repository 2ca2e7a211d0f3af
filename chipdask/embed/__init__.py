"""Spectral embeddings of the count matrix."""
