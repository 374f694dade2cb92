"""What truth adds: sensors that are measured against it, and the error of a tracker."""
