"""Figures of point mutations."""
