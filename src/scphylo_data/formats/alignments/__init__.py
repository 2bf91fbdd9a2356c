"""BAM and CRAM files, and the phased SNPs at which their reads are counted."""
