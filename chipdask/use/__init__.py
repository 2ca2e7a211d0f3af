"""What is done with models: evaluate, simulate, forecast and score."""
