"""Metrics, health, the page and reports."""
