"""The objects that devices and servers exchange. docs/formats.md gives their layouts."""
