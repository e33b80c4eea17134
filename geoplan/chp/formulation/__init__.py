"""The Pyomo models. docs/chp.md gives their equations."""
