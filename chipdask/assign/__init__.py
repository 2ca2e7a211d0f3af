"""From embeddings to blocks."""
