"""The one reader of users' tables of times and values. `series.read` is the way in.

A file passes through these stages:

1. `sources` finds the files that a path stands for.
2. `sheets` and `workbooks` turn their bytes into rows of cells.
3. `publishers` recognises who wrote a file, and `layout` finds the table among its rows.
4. `time_columns` and `selection` choose the columns of times, and the rows and the column of values.
5. `times`, `numbers` and `units` read those cells.
6. `series` puts the rows in order, and returns a `Reading`.

Times are seconds since 1970. `wall_s` counts them on the local wall clock, as if that were UTC; other names in `_s`
and `seconds` are true Unix seconds, or lengths of time.
"""
