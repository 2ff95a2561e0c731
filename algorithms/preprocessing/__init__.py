"""Undoing what the scanner, the animal's motion and the optics did to the pixels."""
