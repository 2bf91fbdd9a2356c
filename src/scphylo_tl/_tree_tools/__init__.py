"""The tools that work on any tree: they refine it, cut clones, infer ancestors, or add cells and markers."""
