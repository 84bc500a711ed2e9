"""Turns a YAML file into validated, frozen settings. Start at loader.py; the settings are in model.py."""
