"""Figures of trees and of clones."""
