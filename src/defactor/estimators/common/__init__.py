"""Stage functions and parts of them that several estimators share."""
