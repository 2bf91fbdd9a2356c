"""Text files and tables as people save them: the one reader under every format.

A reader goes through these modules in turn:

- `source` opens a file, whatever its encoding, once `containers` has found that it is whole and how it is packed.
- `detection` finds the separator and the header, and gives a `table.Table`.
- `table` reads that table row by row, and `columns` reads a tall one in batches.
- `tokens` turns a field into a name, a number or a position.

`writing` is the way out.
"""
