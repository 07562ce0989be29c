"""Files and frames to panels: bytes, then a table, then cells by unit and period, then a grid."""
