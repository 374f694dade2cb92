"""Many recordings or trials at once: the workers, and jobs from files to files."""
