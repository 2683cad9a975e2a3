"""The forecaster's routine: dated baselines, add-factors and scenarios."""
