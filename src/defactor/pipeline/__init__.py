"""Stages, their artifacts, and the records that tie each artifact to its inputs."""
