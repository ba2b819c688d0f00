"""Evaluate the second stage of one decision in many scenarios."""
