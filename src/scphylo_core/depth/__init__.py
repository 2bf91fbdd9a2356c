"""Read depth: its bias, its segments, and the scale that turns it into copies. `docs/call_cn.md` has the method."""
