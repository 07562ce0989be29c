"""Period labels to one regular calendar."""
