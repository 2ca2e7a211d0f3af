"""The terms that the models are made of, a module each."""
