"""Find what does not belong in an image, by the spectral embedding norm."""

__version__ = "1.0.0"
