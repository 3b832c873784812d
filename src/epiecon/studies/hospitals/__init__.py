"""Hospital choice across cities, after Li, Ma, Ong, Yan and Yi (2026)."""
