"""Live feeds and sinks: a codec on a transport, and one runner for them all."""
