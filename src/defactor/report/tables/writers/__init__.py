"""Write a finished table in one file format each. The writers compute nothing."""
