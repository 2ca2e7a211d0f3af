"""A scheduled run: a job file and a date in, a dated folder of results out."""
