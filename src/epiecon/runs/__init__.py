"""What every command shares: configs, checks, run folders, reports and tables."""
