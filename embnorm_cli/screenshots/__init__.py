"""`embnorm compare`: pair, align and match screenshots, and update their baselines."""
