"""The plugin host: it finds plugins, checks what they offer, and serves that as tools."""
