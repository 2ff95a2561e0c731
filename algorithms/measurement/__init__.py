"""Measuring spines."""
