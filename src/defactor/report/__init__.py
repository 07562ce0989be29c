"""The tables, figures and HTML report, all made from stored artifacts. Nothing here estimates."""
