"""Siemens raw data, as the readouts and the header that the ISMRMRD reader lays out."""
