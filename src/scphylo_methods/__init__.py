"""The methods that several tools and back ends share: ploidy, markers, refining a tree, histories and clones."""
