"""Reads data files and data frames into panels.

Start with `reader.read_panel`.

`formats` turns a file's bytes into a table. `layout` finds the units, periods and series in it, and
`values` parses their numbers and text. `calendar` and `units` build the two axes, and `grid` puts
the values on them. `guess` proposes reading options for `defactor init`.

In this package a "cell" is a cell of the user's table, or its place on the (unit, time) grid.
"""
