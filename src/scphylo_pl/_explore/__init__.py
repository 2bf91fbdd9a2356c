"""The viewer for the browser. Its script is in `web`, and needs no build."""
