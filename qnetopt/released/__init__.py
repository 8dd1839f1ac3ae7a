"""This package holds what only the stored folders of earlier releases need."""
