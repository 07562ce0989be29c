"""The command line. Each command has a module, which calls the lower layers and prints."""
