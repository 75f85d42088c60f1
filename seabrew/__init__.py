"""The SEA-BREW scheme and the device kit. Nothing in this package imports Django."""
