"""The untrusted role: it stores records, re-encrypts them blindly, and serves the devices' API."""
