"""Any number of blocks, by a description length that lists only the block pairs that stand out."""
