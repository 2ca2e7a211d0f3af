"""From the cells that name nodes to ids: one node for each, and one event for each receiver."""
