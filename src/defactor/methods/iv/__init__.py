"""Instrumental variables: the instruments, their factors and their strength."""
