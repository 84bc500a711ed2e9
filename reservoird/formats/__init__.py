"""Readers for the payload formats. A format's dependencies are imported only when a topic first needs them."""
