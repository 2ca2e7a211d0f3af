"""Where a log is stored: paths, URLs and lake tables become files that can be opened."""
