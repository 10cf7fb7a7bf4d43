"""From each kind of container to rows in named columns."""
