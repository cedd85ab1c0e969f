"""Errors, settings, tags, files and plots: the vocabulary that every layer shares."""
