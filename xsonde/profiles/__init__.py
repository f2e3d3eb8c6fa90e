"""What holds for any profile: columns, grids, means, comparisons and trends."""
