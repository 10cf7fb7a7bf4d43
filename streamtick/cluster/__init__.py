"""A cluster spreads instruments over shards, behind one gateway. Only the ``ray_*`` modules import Ray."""
