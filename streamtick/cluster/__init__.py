"""Instruments shared among shards, behind one front door. Only the modules named ``ray_*`` import Ray."""
