"""Tables of copy numbers, wide or long, in bins or in segments.

`recognition` tells the layout from the header, and `table` reads it. That leaves a matrix to `matrix`, and a row for
each cell and interval to `long` and `binning`. `non_cells` and `plausibility` then check the result.
"""
