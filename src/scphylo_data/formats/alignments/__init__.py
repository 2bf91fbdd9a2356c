"""BAM and CRAM files, and the SNPs and SNVs at which their reads are counted.

`stream` unpacks a file into plain bytes, `records` reads the fields in those, `scanning` decides which reads count,
and `counting` adds them up. `mismatches` and `candidates` search for unknown SNVs. No Python object is made for a read.
"""
