"""Files of point mutations: tables, VCF, and the folders that callers write.

Each reader gives a Grid of cells by variants, with calls as the layer `X` and read counts as `alt` and `total`.
`any_format` chooses the reader, and `assembly` makes the AnnData.
"""
