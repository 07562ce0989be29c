"""Files and frames to panels. `reader` is the way in.

`formats` makes a table of the bytes, `layout` finds its cells with the help of `values`,
`calendar` and `units` make the two axes, and `grid` puts the cells on them.
"""
