"""Which columns of a table hold the sender, the receiver and the time."""
