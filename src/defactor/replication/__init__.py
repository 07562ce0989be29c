"""Replicate the papers' Monte Carlo tables with the package's own stages.

A cell is one number in such a table. An experiment draws the panels and fits the models behind a
group of cells. A shard is a file that holds a range of one experiment's replications.
"""
