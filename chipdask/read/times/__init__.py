"""Times as people write them, and the clock that turns them into offsets."""
