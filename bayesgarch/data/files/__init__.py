"""The stages between a user's file and a table of dated numbers. `loading` is the entry point.

`containers` unpacks the bytes; `text` and `workbooks` cut them into a grid of cells; `layout`
finds the table in the grid; `timeline` and `numbers` read its cells; `series` chooses the column.
`amounts` reads a file of holdings with the same first stages.
"""
