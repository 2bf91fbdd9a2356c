"""SNVs in thin reads: which sites are somatic, and what placed SNVs say of clones."""
