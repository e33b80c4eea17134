"""What the models share: biomass, haulage, finance and exclusions."""
