"""Data to try things on."""

from scphylo_data.datasets._tumour import tumour

__all__ = ["tumour"]
