"""The paper's WSAN gateway: it holds the broadcast keys, signs and paces frames, and serves radio gateways."""
