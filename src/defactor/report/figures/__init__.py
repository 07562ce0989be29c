"""The figures of models, studies and grids."""
