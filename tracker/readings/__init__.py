"""From a message to a scan: the parser, labels, poses and the Earth, and why one is refused."""
