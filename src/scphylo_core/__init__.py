"""Trees, numerics and parallel work over plain arrays. Nothing here knows about AnnData."""
