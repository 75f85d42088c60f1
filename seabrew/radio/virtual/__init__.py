"""A gateway and a radio channel in software, to try everything without hardware."""
