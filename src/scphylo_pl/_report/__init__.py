"""The report: one page with the viewer, the clones, what was read and filtered, and the methods."""
