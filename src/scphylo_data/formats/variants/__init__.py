"""Files of point mutations: tables, VCF, and the folders that callers write."""
