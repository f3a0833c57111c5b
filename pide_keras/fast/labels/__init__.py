"""Labels that average many paths from each training point."""
