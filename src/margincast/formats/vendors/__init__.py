"""Curves as their publishers lay them out."""
