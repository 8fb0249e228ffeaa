"""Where a loop's poles lie, for one plant and over a family."""
