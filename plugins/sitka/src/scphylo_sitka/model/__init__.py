"""The sitka model over plain arrays. Node i is marker i, and the last node is the root."""
