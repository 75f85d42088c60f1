"""The low-bitrate radio network: frames, regions, the radio device, and a virtual gateway to try them on."""
