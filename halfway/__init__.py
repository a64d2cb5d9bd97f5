"""Halfway's public Python interface."""
