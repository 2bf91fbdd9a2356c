"""Figures of copy numbers and of their markers."""
