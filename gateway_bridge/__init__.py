"""The paper's WSAN gateway: it holds broadcast keys, signs and paces frames, and serves radio gateways."""
