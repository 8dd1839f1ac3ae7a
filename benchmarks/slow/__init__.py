"""Slow simulators: busy workers, earlier data and kills. Sleep lets two cores stand for many workers."""
