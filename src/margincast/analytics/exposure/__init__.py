"""Exposure, CVA and DVA."""
