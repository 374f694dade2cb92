"""The transition operator T, which carries a belief from one time to the next."""
