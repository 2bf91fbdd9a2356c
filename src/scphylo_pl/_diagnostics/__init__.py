"""Figures for judging a fit."""
