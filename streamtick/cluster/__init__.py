"""Instruments shared among shards, behind one gateway. Only the modules named ``ray_*`` import Ray."""
