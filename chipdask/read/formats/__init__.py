"""Each way of storing a log, opened as a `Table`."""
