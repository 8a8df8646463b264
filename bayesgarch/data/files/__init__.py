"""The stages between a user's file and a table of dated numbers. `loading` is the entry point.

`containers` unpacks the bytes; `text` and `workbooks` cut them into a grid of cells; `layout`
finds the table in the grid, and `headers` names its columns; `typed` makes a table of Parquet or
of a frame. `timeline` and `numbers` read the cells; `symbols` chooses the rows, and `series` the
column. `splitting` gives every asset of a table.
`amounts` reads a file of holdings with the same first stages.
"""
