"""The stages between a user's file and a table of dated numbers.

`containers` unpacks the bytes; `text` and `workbooks` cut them into a grid of cells; `layout`
finds the table in the grid; `timeline` and `numbers` read its cells; `marks` clears vendors' codes;
`series` chooses the column; `loading` runs them in turn.
"""
