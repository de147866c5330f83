"""Offline work: fitting, backtests, simulation and planners."""
