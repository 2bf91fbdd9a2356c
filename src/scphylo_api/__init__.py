"""The public functions that read, prepare, fetch and simulate data. Users know them as `sp.io`, `sp.pp` and so on."""
