"""A toy kind of signal: how far the price has drifted over the filter's window.

To add it, copy this folder to ``streamtick/engine/filters/``, and give `FILTERS` in
``streamtick/registry.py`` the line

    "drift": FilterEntry(
        "drift.filter:Drift", "engine.filters.drift.signal:DriftSignal", "moves", ("1m", 30, 30, 30)
    ),
"""
