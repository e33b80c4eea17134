"""What the models share: supply, haulage, finance, periods, exclusions and plausibility."""
