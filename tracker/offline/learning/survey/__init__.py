"""What a recording holds and how to read it: all that is settled before any filter runs."""
