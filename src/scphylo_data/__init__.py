"""What lives in an AnnData: how inputs are found and checked, and how results are stored and read."""
