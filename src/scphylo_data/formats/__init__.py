"""File formats, with one module or folder for each.

A few modules serve all the readers: `layout` says which column plays which role, `fields` parses what they hold,
`annotations` types the columns that describe cells or bins, `grid` holds what was read, `coordinates` brings its bins
to one convention, and `reading` records what was understood.
"""
