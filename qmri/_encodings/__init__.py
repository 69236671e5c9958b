"""Encodings: linear maps from an image series to samples. They know nothing of T1."""
