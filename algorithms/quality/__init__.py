"""Artefacts, the quality of each stretch of dendrite, and whether to keep or retake a stack."""
