"""The diagnostic tests. Each module defines one `Diagnostic`, named `TEST`."""
