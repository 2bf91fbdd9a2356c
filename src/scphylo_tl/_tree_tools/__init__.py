"""The tools that work on any tree: they refine it, grow it, cut clones, infer ancestors, or find what it misfits."""
