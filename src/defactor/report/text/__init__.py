"""Results and their interpretation as text, for the terminal, the summary and the report."""
